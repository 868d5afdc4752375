"""Cycles within the day: equation 5 of docs/models.md.

A day is cut into slots. In each, the network has an effect for each day of the week, and each site
has a departure from it. Like days have like effects.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from filtercore.model import Model
from filtercore.numerics.arrays import Floats


class Cycle(NamedTuple):
    """A name in `model.covariates` that asks for a cycle."""

    figure: str
    """The name of its variance."""
    needs_weekday: bool = True


CYCLES = {"hour": Cycle("hourly"), "site:hour": Cycle("site_hourly")}
TYPICAL = {"hourly": 1.0, "site_hourly": 0.2}
"""Where the learning of each variance starts, on a log scale."""

_WEEKEND = np.arange(7) > 4
DAYS_ALIKE = 0.6 + 0.35 * np.equal.outer(_WEEKEND, _WEEKEND) + 0.05 * np.eye(7)
"""(7, 7): the correlation between the days' effects in one slot, before any is learnt."""

_MOST_SLOTS = 96


def typical_cycles(model: Model) -> dict[str, float]:
    """The variance of each cycle that the model has."""
    return {c.figure: TYPICAL[c.figure] for term, c in CYCLES.items() if term in model.covariates}


def slots(model: Model) -> int:
    """One for each period of the day, but none shorter than a quarter of an hour."""
    return min(max(round(1 / model.period_days), 1), _MOST_SLOTS)


def slot_of(model: Model, day: float) -> int:
    """That of the period that starts at this time."""
    return int(day % 1 * slots(model) + 1e-4) % slots(model)


def drawn_cycles(
    model: Model, variances: Mapping[str, float], rng: np.random.Generator
) -> Callable[[float, int], Floats | float]:
    """Made-up cycles, as a function of a period's start and weekday. Each has two harmonics."""
    if not typical_cycles(model):
        return lambda day, weekday: 0.0
    common, own = (
        rng.normal(0, np.sqrt(variances.get(name, 0.0) / 2), (7, places, 4))
        for name, places in zip(TYPICAL, (1, len(model.sites)), strict=True)
    )
    amplitudes = np.tensordot(np.linalg.cholesky(DAYS_ALIKE), common + own, 1)

    def at(day: float, weekday: int) -> Floats:
        angles = 2 * np.pi * slot_of(model, day) / slots(model) * np.array([1, 2])
        return np.asarray(amplitudes[weekday] @ np.r_[np.sin(angles), np.cos(angles)])

    return at
