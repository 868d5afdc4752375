"""How often 90% intervals hold the true field, at a network's sites and at held-out ones."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.reporting import conclude, print_table, with_error
from benchmarks.supplement import drawn, filtered
from filtercore import Model, Moment, Outputs, Particle, Places, Range
from filtercore.model.simulation import Truth
from filtercore.numerics.arrays import Floats

SITES, HELD_OUT, PERIODS, SILENT = 12, 20, 40, 0.2
FAMILIES: dict[str, tuple[float | None, float, int]] = {
    # The dispersion, the intercept and the largest exposure.
    "poisson": (None, 1.0, 4),
    "binomial": (None, -1.0, 30),
    "gaussian": (0.5, 10.0, 4),
    "gamma": (0.5, 2.0, 4),
}
ENGINES = {"particle": Particle(proposals=30), "moment": Moment()}
LEAST, MOST = 0.87, 0.93


def replicate(
    family: str,
    options: Particle | Moment,
    seed: int,
    length: int = PERIODS,
    grid: Range | None = None,
) -> Floats:
    """(periods, 2): one network's coverage at its sites, and at the held-out ones.

    Its layout and parameters are random, and the filter has the default prior.
    """
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    dispersion, intercept, largest = FAMILIES[family]
    points = rng.random((SITES + HELD_OUT, 2))
    whole = Model(sites=Places(points), family=family, dispersion=dispersion, range=grid or Range())
    alpha, sigma2, phi = rng.uniform((0.2, 0.2, 0.1), (0.9, 1.0, 0.5))
    shape = (length, len(points))
    exposure = rng.integers(1, largest + 1, shape) * (rng.random(shape) > SILENT)
    truth = Truth(alpha, sigma2, phi, {"intercept": intercept})
    periods, field = drawn(whole, truth, exposure.astype(float), int(rng.integers(2**32)))

    seen = [p._replace(y=p.y[:SITES], exposure=p.exposure[:SITES]) for p in periods]
    model, outputs = (
        replace(whole, sites=Places(points[:SITES])),
        Outputs(targets=Places(points[SITES:])),
    )
    inside = []
    for (estimate, _), x in zip(filtered(model, options, seen, outputs), field, strict=True):
        _, _, lower, upper = np.hstack([estimate.sites.state, estimate.map.state])
        inside.append((lower <= x) & (x <= upper))
    return np.column_stack([part.mean(axis=1) for part in np.hsplit(np.array(inside), [SITES])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30, help="networks for each row")
    replicates, misses = parser.parse_args().replicates, []
    if replicates < 2:
        parser.error("a standard error needs 2 replicates or more")

    def rows() -> Iterator[list[str]]:
        for engine, family in product(ENGINES, FAMILIES):
            runs = np.array([replicate(family, ENGINES[engine], s) for s in range(replicates)])
            shares = runs.mean(axis=1)
            if not all(LEAST <= mean <= MOST for mean in shares.mean(axis=0)):
                misses.append(f"{engine}, {family} is outside {LEAST:.0%} to {MOST:.0%}")
            columns = (*shares.T, runs[:, 0, 1])
            yield [engine, family, *(with_error(column, ".1%") for column in columns)]

    print_table(
        f"Coverage of 90% intervals, ± its standard error over {replicates} networks",
        ["engine", "family", "sites", "held-out sites", "held-out, first period alone"],
        rows(),
    )
    conclude(misses)


if __name__ == "__main__":
    main()
