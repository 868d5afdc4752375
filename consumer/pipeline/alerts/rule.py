"""What the rules are given, and what they answer. Every array has one element for each site."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filtercore.engine import Forecast
from filtercore.numerics.arrays import Floats
from schemas.messages.alert import Kind

Mask = NDArray[np.bool_]
Habits = dict[str, Floats]
"""The running figures of `AlertState.habits`. A rule replaces its own with their next values."""


class Seen(NamedTuple):
    """One estimate, with NaN for what a site lacks."""

    y: Floats
    exposure: Floats
    rate: Floats
    exceedance: Floats
    forecast: Forecast
    interval: float
    """The probability between a forecast's `lower` and `upper`."""
    open: Mapping[Kind, Mask]
    counting: bool
    """Whether the readings are counts."""

    @property
    def reporting(self) -> Mask:
        return self.exposure > 0

    @property
    def observed_rate(self) -> Floats:
        return self.y / np.where(self.reporting, self.exposure, np.nan)

    def spoken(self, rate: Floats) -> Floats:
        """A rate as people speak of a period's readings: their total if counts, else their mean."""
        return rate * self.exposure if self.counting else rate


class Verdict(NamedTuple):
    """What one period says about one kind of alert.

    Between `alarming` and `calm` lies a wide band in which nothing changes, so nothing flaps.
    """

    alarming: Mask
    calm: Mask
    judged: Mask
    """False where the period says nothing either way."""
    clear_after: int
    numbers: Mapping[str, Floats]
    raised: str
    cleared: str | list[str]
    """A sentence, or one for each site. Braces hold `site`, or a name in `numbers` or `spoken`."""
    spoken: Mapping[str, Floats] = MappingProxyType({})
    """Numbers for the sentences alone."""
