"""What the engine carries from one period to the next."""

from typing import Any, NamedTuple

import numpy as np

from filtercore.engine import Period, State
from filtercore.model.prior import Hyperparameters
from filtercore.moment.bank import known_terms
from filtercore.moment.design import CompositeDesign, Normal, Quadratic
from filtercore.moment.inflation import Inflation
from filtercore.moment.screening import Sensors, Verdicts
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Floats, Integers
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
    """These two are None until a period has them."""

    def periods(self) -> list[tuple[Period, Verdicts]]:
        """Oldest first."""
        rows = zip(*(part for part in self if part is not None), strict=True)
        return [(Period(*row[:4], *row[6:]), Verdicts(*row[4:6])) for row in rows]

    def including(self, period: Period, verdicts: Verdicts) -> "Window":
        """With one more period."""
        varying = np.empty((len(period.y), 0)) if period.varying is None else period.varying
        latest = [*period[:3], varying, *verdicts]
        if any(part is not None for part in (self.offset, period.offset, period.extra_variance)):
            latest += known_terms(period)
        earlier = (np.zeros(self.y.shape) if part is None else part for part in self)
        parts: list[Any] = [np.concatenate([a, [b]]) for a, b in zip(earlier, latest, strict=False)]
        return Window(*parts)

    def after(self, count: int) -> "Window":
        """Without the oldest periods."""
        return Window._make(None if part is None else part[count:] for part in self)


class Evidence(NamedTuple):
    """What each retained period says of the parameters."""

    log_likelihood: Floats
    """(T, P)."""
    information: Floats
    """(T, d, d): the outer products of its readings' scores, in the design's units."""


class Track(NamedTuple):
    """The whole state, once there has been a reading."""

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
