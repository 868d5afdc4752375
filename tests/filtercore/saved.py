"""Saves filters in this release's format, for later releases to open. Run it with `python -m`.

A file of a released format is never made again: it stands for what users hold.
"""

from datetime import date
from pathlib import Path

import numpy as np

from filtercore import Filter, Model, Moment, Outputs, Particle, Places, Range
from schemas.snapshot import FORMAT

FOLDER = Path(__file__).parents[1] / "data" / "formats"
LEVELS, PERIODS = [10, 50, 250], 6
ROBUST = {"covariates": ("intercept", "site"), "noise": "robust"}
WEATHER = {
    "family": "skewed",
    "limit": 0.5,
    "freedom": 4,
    "noise": "robust",
    "covariates": ("intercept", "site", "hour", "site:hour", "holiday", "network:past"),
    "holidays": ("2026-01-01",),
    "period_days": 0.25,
}
# The first format that has each, and its number of sites, model and engine.
CASES = {
    "particle": (1, 3, {"range": Range(min=0.5, max=2, points=4)}, Particle(samples=40, sweeps=3)),
    "moment": (1, 3, ROBUST, Moment()),
    "weather": (2, 6, WEATHER, Moment()),
    "tiled": (2, 99, ROBUST, Moment(approximation="local")),
}


def levels(case):
    return np.resize(LEVELS, CASES[case][1])


def saved(case):
    (_, count, model, engine), rng = CASES[case], np.random.default_rng(0)
    outputs = Outputs(
        thresholds=20, horizons=(2,), targets=Places([[0.5, 0.5]]), target_threshold=20
    )
    model = Model(sites=Places(rng.random((count, 2))), **model)
    watch = Filter(model, engine, outputs, start=date(2026, 1, 1))
    watch.run(rng.poisson(levels(case), (PERIODS, count)))
    return watch.save()


if __name__ == "__main__":
    for name in CASES:
        if not (path := FOLDER / str(FORMAT) / f"{name}.filter").exists():
            path.write_bytes(saved(name))
