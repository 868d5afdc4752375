"""What a detector is given, and what it answers. Every array has one element for each site."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from filtercore.engine import Forecast
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Integers, Mask

Statistics = dict[str, Floats]
"""Running figures by name, all 0 at first. A detector replaces its own with their next values."""


class Criteria(NamedTuple):
    """What stays the same from period to period. The last four are the settings of `[alerts]`."""

    family: Family
    neighbours: Integers
    thresholds: Floats
    floor: float
    """Counts under this are too small to judge."""
    probability: float
    warm_up: int
    silent_after: int
    clear_after: int


class Evidence(NamedTuple):
    """One period's readings and estimates, with NaN for what a site lacks."""

    y: Floats
    exposure: Floats
    rate: Floats
    exceedance: Floats
    forecast: Forecast
    interval: float
    """The probability between a forecast's `lower` and `upper`."""
    open: Mapping[str, Mask]
    """Where each kind of alert is open."""

    @property
    def reporting(self) -> Mask:
        return self.exposure > 0

    @property
    def observed_rate(self) -> Floats:
        return self.y / np.where(self.reporting, self.exposure, np.nan)


class Verdict(NamedTuple):
    """What one period says about one kind of alert.

    Between `alarming` and `calm` lies a wide band in which nothing changes, so nothing flaps.
    """

    alarming: Mask
    calm: Mask
    judged: Mask
    """False where the period says nothing either way."""
    numbers: Mapping[str, Floats]
    """Published with each event."""
    rates: Mapping[str, Floats] = {}
    """For an event's sentence alone."""
    lasting: Mask | None = None
    """Where the cause is still there, but has become usual."""
    watched: Mask | None = None
    """Where the rule applies, if not everywhere."""


Detector = Callable[[Evidence, Statistics, Criteria, float], Mapping[str, Verdict]]
"""Gives a verdict for each of its kinds. The float is its budget: the share of quiet periods in
which it may raise a false alarm anywhere in the network."""
