"""What each part of the robust model adds: the change in log score when it is left out."""

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.real import Data, load, scored
from benchmarks.reporting import print_table
from benchmarks.sets import SMALL
from filtercore import tuning
from filtercore.model import state_space
from filtercore.model.components import (
    COMPONENTS,
    CommonNoise,
    CommonWalk,
    DriftingLevels,
    SiteLevels,
)
from filtercore.moment import prediction
from filtercore.moment.screening import Sensors, Verdicts, screened
from filtercore.numerics.arrays import Floats

# Scores within a week are correlated, so the standard error is taken between blocks of this many.
BLOCK = 7


def without(component: type) -> AbstractContextManager[object]:
    return patch.object(state_space, "COMPONENTS", [c for c in COMPONENTS if c is not component])


@contextmanager
def no_innovation_outliers() -> Iterator[None]:
    kinds = [type(kind.__name__, (kind,), {"outlier_share": 0.0}) for kind in COMPONENTS]
    with patch.object(state_space, "COMPONENTS", kinds):
        yield


def fixed_levels() -> AbstractContextManager[object]:
    fixed = type("FixedLevels", (SiteLevels,), {"is_in": DriftingLevels.is_in})
    kinds = [fixed if kind is DriftingLevels else kind for kind in COMPONENTS]
    return patch.object(state_space, "COMPONENTS", kinds)


def trusting(sensors: Sensors, *rest: Any) -> tuple[Sensors, Verdicts]:
    return screened(sensors, *rest)[0], Verdicts.trusting(len(sensors.rate))


PARTS = {
    "common white noise": lambda: without(CommonNoise),
    "common random walk": lambda: without(CommonWalk),
    "innovation outliers": no_innovation_outliers,
    "heavy tails": lambda: patch.object(tuning, "HEAVIEST_TAIL", 0.0),
    "each site's usual noise": lambda: patch.object(tuning, "SWITCH_CHANCE", 1.0),
    "drift": fixed_levels,
    "level shifts": lambda: patch.object(tuning, "SHIFT_CHANCE", 0.0),
    "screening": lambda: patch.object(prediction, "screened", trusting),
    "variance inflation": lambda: patch.object(tuning, "INFLATION_GAIN", 0.0),
}


def losses(data: Data) -> Floats:
    """For each block of scored periods, its summed log score and its number of readings."""
    rows = np.array([(-period[0].sum(), period.shape[1]) for period in scored(data)])
    return np.add.reduceat(rows, np.arange(0, len(rows), BLOCK)).T


def cell(change: Floats, counts: Floats) -> str:
    mean = change.sum() / counts.sum()
    error = np.std(change - mean * counts, ddof=1) * np.sqrt(len(counts)) / counts.sum()
    return f"{mean:+.3f} ± {error:.3f}"


def row(name: str, periods: int | None) -> list[str]:
    data = load(name)
    data = data._replace(periods=data.periods[: periods and data.first_scored + periods])
    (whole, counts), cells = losses(data), []
    plain = data._replace(model=replace(data.model, noise="none"))
    for change, subject in [*((part, data) for part in PARTS.values()), (nullcontext, plain)]:
        with change():
            cells.append(cell(losses(subject)[0] - whole, counts))
    return [name, f"{whole.sum() / counts.sum():.3f}", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=SMALL)
    parser.add_argument("--periods", type=int, help="score at most this many in each set")
    arguments = parser.parse_args()
    print_table(
        "The log score, and how much worse it is without each part",
        ["set", "log score", *PARTS, "all of them"],
        (row(name, arguments.periods) for name in arguments.sets),
    )
