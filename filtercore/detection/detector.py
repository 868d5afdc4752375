"""What a detector is given, and what it answers. Every array has one element for each site."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from filtercore.adoption import gathered
from filtercore.detection.findings import Findings
from filtercore.detection.zones import Zones
from filtercore.engine import Forecast
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Integers, Mask

Statistics = dict[str, Floats]
"""Running figures by name, all 0 at first. A detector replaces its own with their next values.

Each has a row for each site, unless its name starts with `network`.
"""


def adopted(statistics: Statistics, rows: Integers) -> Statistics:
    """The figures of another list of sites. `rows` are the old rows, or -1 where a site is new."""
    return {
        name: values if name.startswith("network") else gathered(values, rows, 0.0, axis=0)
        for name, values in statistics.items()
    }


class Criteria(NamedTuple):
    """What stays the same from period to period. The last four are the settings of `[alerts]`."""

    family: Family
    zones: Zones
    thresholds: Floats
    floor: float
    """Counts under this are too small to judge."""
    at_close: float
    """The share of an allowance that is left for the closed period, after its looks."""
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
    alpha: float
    sigma2: float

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
    findings: Findings | None = None
    """The onset and size of each change, and which belong together."""


Detector = Callable[[Evidence, Statistics, Criteria, float], Mapping[str, Verdict]]
"""Gives a verdict for each of its kinds. The float is its budget: the share of quiet periods in
which each kind may raise a false alarm anywhere in the network."""
