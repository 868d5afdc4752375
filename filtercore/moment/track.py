"""What the engine carries from one period to the next."""

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from filtercore.engine import Period, State
from filtercore.model.prior import Hyperparameters
from filtercore.moment.design import CompositeDesign, Normal, Quadratic
from filtercore.moment.inflation import Inflation
from filtercore.moment.screening import Sensors, Verdicts
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Floats, Integers, Mask
from filtercore.numerics.packing import Flattener

STEPS = "counts.steps"
"""Until the first reading, a state has this entry alone."""


_STORED = {
    "origin": "hyper",
    "stencil": "design",
    "laws": "gaussians",
    "laws.habits": "probabilities",
    "anchor.habits": "probabilities",
    "calibration": "inflation",
    "calibration.log_stretch": "log_factor",
}
"""The fields that are saved under another name."""


class Counts(NamedTuple):
    """Periods taken, periods that may still be replayed, and moves of the design."""

    steps: int
    credit: int
    moves: int


class Window(NamedTuple):
    """The retained periods: each part of `Period` and of `Verdicts`, with T as its first axis."""

    y: Floats
    exposure: Floats
    day: Floats
    varying: Floats
    treatment: Integers
    order: Integers
    offset: Floats | None = None
    extra_variance: Floats | None = None
    below: Mask | None = None
    """Each of these three is None until a period has it."""

    @classmethod
    def empty(cls, like: Period) -> "Window":
        """For periods such as this."""
        sites, varying = len(like.y), 0 if like.varying is None else like.varying.shape[1]
        y, exposure = np.empty((2, 0, sites))
        treatment, order = np.empty((2, 0, sites), dtype=np.int64)
        return cls(y, exposure, np.empty(0), np.empty((0, sites, varying)), treatment, order)

    def periods(self) -> list[tuple[Period, Verdicts]]:
        """Oldest first."""
        rows = zip(*(repeat(None) if part is None else part for part in self), strict=False)
        return [(Period(*row[:4], *row[6:]), Verdicts(*row[4:6])) for row in rows]

    def including(self, period: Period, verdicts: Verdicts) -> "Window":
        """With one more period."""
        pairs = zip(self, (*period[:4], *verdicts, *period[4:]), strict=True)
        return Window._make(_appended(*pair, len(self.day)) for pair in pairs)

    def after(self, count: int) -> "Window":
        """Without the oldest periods."""
        return Window._make(None if part is None else part[count:] for part in self)


def _appended(earlier: Any, latest: Any, count: int) -> Any:
    """A part that is missing on one side is 0 there."""
    if earlier is None:
        if latest is None:
            return None
        earlier = np.zeros((count, *latest.shape), latest.dtype)
    latest = np.zeros(earlier.shape[1:], earlier.dtype) if latest is None else latest
    return np.concatenate([earlier, [latest]])


class Evidence(NamedTuple):
    """What each retained period says of the parameters."""

    log_likelihood: Floats
    """(T, P)."""
    information: Floats
    """(T, d, d): the outer products of its readings' scores, in the design's units."""


class AllSites(NamedTuple):
    """The filter of a large network, which learns its parameters from a sample."""

    gaussians: Gaussians
    """At one point, with the tiles' covariances end to end."""
    sensors: Sensors
    owner: Integers
    """(n,): the tile whose core each site is in."""
    sample: Integers
    chosen_among: int
    """How many sites there were when the sample was chosen."""
    activity: Floats
    """(n,): the share of the recent periods in which each site reported."""
    window: Window | None
    """Every period, while there have been few."""


class Track(NamedTuple):
    """The whole state, once there has been a reading.

    With `all_sites`, the other arrays by site are those of its sample.
    """

    counts: Counts
    hyper: Hyperparameters
    design: CompositeDesign
    gaussians: Gaussians
    posterior: Normal
    window: Window
    evidence: Evidence
    anchor: Gaussians
    """The one from which the window is refitted; empty while the window holds every period."""
    past: Quadratic
    """The log likelihood of the periods before the window, in the parameters' coordinates."""
    inflation: Inflation
    sensors: Sensors
    all_sites: AllSites | None = None

    @property
    def mean(self) -> Floats:
        """Of the parameters' coordinates."""
        return self.design.centre + self.design.axes @ self.posterior.mean

    @property
    def is_prior(self) -> bool:
        """Whether it has yet to take a period."""
        return not (len(self.window.day) or len(self.anchor.mean))

    @property
    def heard(self) -> Sensors:
        """Of all the sites."""
        return (self.all_sites or self).sensors

    @property
    def every_period(self) -> Window | None:
        """Of all the sites, if none has been dropped yet."""
        if self.all_sites:
            return self.all_sites.window
        return None if len(self.anchor.mean) else self.window


_FLATTENER = Flattener(Track, _STORED)
packed = _FLATTENER.flatten


def unpacked(state: State) -> Track:
    """The track that `packed` was given."""
    return _FLATTENER.unflatten(state if "sensors.rate" in state else _from_format_1(state))


def _from_format_1(state: State) -> State:
    """Format 1 screened nothing, and took the sites in their own order."""
    periods, sites = state["window.y"].shape
    sensors, verdicts = Sensors.unheard(sites), Verdicts.trusting(sites)
    sensors.repeats[state["window.exposure"].any(axis=0)] = 0
    return {
        **state,
        **Flattener(Sensors, {}, "sensors").flatten(sensors),
        **{f"window.{k}": np.tile(part, (periods, 1)) for k, part in verdicts._asdict().items()},
    }
