"""What is computed for a page: calibration, rounding and thinning."""

import numpy as np
import pytest
from scipy import stats

from consumer.view.calibration import calibration
from consumer.view.packing import packed, rounded
from consumer.view.surfaces import surface
from tests.consumer.view import made


def test_right_forecasts_of_small_counts_are_flat():
    poisson = stats.poisson(0.4)
    y = poisson.rvs((2, 50_000), random_state=0)
    found = calibration(poisson.cdf(y), poisson.sf(y - 1), 0.9)
    assert found["histogram"] == pytest.approx([0.05] * 20, abs=0.002)
    assert all(held == pytest.approx(level, abs=0.005) for level, held in found["levels"])


def test_forecasts_that_are_too_sure_cover_what_theory_says():
    y = np.random.default_rng(0).normal(size=(3, 50_000)) * [[1], [2], [np.nan]]
    found = calibration(stats.norm.cdf(y), stats.norm.sf(y), 0.9)
    half = 2 * stats.norm.cdf(stats.norm.ppf(0.95) / 2) - 1
    assert found["sites"] == [pytest.approx(0.9, abs=0.01), pytest.approx(half, abs=0.01), None]
    assert found["forecasts"] == 100_000


def test_readings_beyond_all_probability_land_in_the_outer_bins():
    found = calibration(np.array([[0.0, 1.0]]), np.array([[1.0, 0.0]]), 0.9)
    assert found["histogram"] == [0.5, *[0] * 18, 0.5]
    assert found["coverage"] == 0


def test_rounding_is_invisible_beside_the_value_and_its_interval():
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 10_000) * 10 ** rng.uniform(-30, 38, 10_000)
    width = np.abs(values) * 10 ** rng.uniform(-12, 2, 10_000)
    error = np.abs(rounded(values, width) - values)
    assert (error <= np.minimum(0.0005 * np.abs(values), 0.01 * width)).all()
    special = np.array([0, np.nan, 1 / 3])
    assert np.array_equal(rounded(special, 0.0), special, equal_nan=True)


def test_a_rounded_series_takes_under_two_and_a_half_characters_a_value():
    walk = np.exp(np.random.default_rng(0).normal(0, 0.1, (140, 400)).cumsum(axis=1))
    assert len(packed(rounded(walk))["packed"]) < 2.5 * walk.size


@pytest.mark.parametrize("grid", [True, False])
def test_a_large_map_is_thinned(grid):
    found = surface([made.field_map(0, side=300, grid=grid)], [made.day(0)])
    assert found["published"] == 90_000
    assert 3000 < found["places"].shape[1] <= 6000
    assert found["grid"] == ((75, 75) if grid else None)
