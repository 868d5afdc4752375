import pytest

from benchmarks.coverage import FAMILIES, replicate
from filtercore import Moment, Particle, Range

# With a narrow grid few samples are enough. `make bench-coverage` has the defaults.
GRID = Range(min=0.1, max=0.5, points=17, coarse=(0.125, 0.175, 0.25, 0.35, 0.475))
ENGINES = {"particle": Particle(samples=120, proposals=8, sweeps=3), "moment": Moment()}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_the_field_at_sites_and_at_held_out_ones(family, engine):
    sites, held_out = replicate(family, ENGINES[engine], seed=0, length=200, grid=GRID).mean(axis=0)
    assert 0.87 <= sites <= 0.93
    assert 0.87 <= held_out <= 0.93
