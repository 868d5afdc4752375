"""The work that an intake hands to an estimator: a closed period, a look or a revision."""

from typing import NamedTuple

from consumer.pipeline.windows.fixes import Whereabouts
from filtercore.numerics.arrays import Floats, Mask

CounterSample = tuple[float, float, float]
"""A running counter's time, value and sensitivity."""


class Journey(NamedTuple):
    """The running counter of a mobile device, and the row of the cell at each sample's time."""

    samples: list[CounterSample]
    rows: dict[float, int]


class ClosedPeriod(NamedTuple):
    """All that the filter needs from one period."""

    number: int
    y: Floats
    exposure: Floats
    varying: Floats
    """(n, v): the mean of each time-varying covariate; NaN where no reading carried it."""
    counters: dict[int, list[CounterSample]]
    readings: int
    slots: Floats | None = None
    """(2, s, n): the y and the exposure in each `window.provisional` from the period's start."""
    heard: dict[str, Whereabouts] | None = None
    """With discovery, the rows are these sites: the ones that have a reading."""
    journeys: dict[str, Journey] | None = None
    """With cells, counters are here by device, and not in `counters`."""
    below: Mask | None = None
    """(n,): where y is only a limit."""


class Look(NamedTuple):
    """A period that is still open, with the sums of its readings dated before `as_of`."""

    period: ClosedPeriod
    as_of: float


class Revision(NamedTuple):
    """The published periods as they now stand, from the first that a late reading has amended."""

    periods: tuple[ClosedPeriod, ...]


Due = ClosedPeriod | Look | Revision
