"""The network's own past as covariates: equations 13 and 14 of docs/models.md.

Alpha is set by the many differences between sites, and those fade sooner than a spell of weather.
These terms give what the whole network shares a transition of its own.
"""

from typing import NamedTuple

import numpy as np

from filtercore.model import Model
from filtercore.numerics.arrays import Floats, Integers, Mask


class Lag(NamedTuple):
    """A name in `model.covariates` that asks for some of the features."""

    columns: tuple[str, ...]
    needs_weekday: bool = False


LAGS = {"network:past": Lag(("1", "2")), "network:gradient": Lag(("east", "north"))}
_NAMES = [f"{term}:{column}" for term, lag in LAGS.items() for column in lag.columns]
_MEMORY = 100  # In periods, of each site's usual level.
_WINSOR = 4.5  # In median absolute deviations, which makes three standard deviations.
_RIDGE = 0.01  # Sites along a line have no gradient across it.


class Past(NamedTuple):
    """What the features need of earlier periods. Later releases must read it."""

    usual: Floats
    periods: Floats
    """Each site's running mean of x, and how many periods are in it; each (n,)."""
    features: Floats
    """(4,): those of the next period, whether or not the model uses them."""

    @classmethod
    def unseen(cls, sites: int) -> "Past":
        """Before the first period."""
        return cls(np.zeros(sites), np.zeros(sites), np.zeros(len(_NAMES)))

    def of_rows(self, rows: Integers) -> "Past":
        """For other sites: each has the past in its row, or none if that is -1."""
        return Past(self.usual[rows] * (rows >= 0), self.periods[rows] * (rows >= 0), self.features)


class Lags:
    """The features that a model asks for."""

    def __init__(self, model: Model) -> None:
        # Imported here, since it loads SciPy and `import filtercore` should be quick.
        from filtercore.model.space import cartesian

        self.used = np.array([name.rpartition(":")[0] in model.covariates for name in _NAMES])
        self.names = tuple(np.compress(self.used, _NAMES).tolist())
        points = cartesian(model.sites)
        if model.sites.on_globe:
            up = points.mean(axis=0)
            east = np.array([-up[1], up[0], 0.0])
            axes = np.array([east, np.cross(up, east)])
            points = points @ axes.T / np.maximum(np.linalg.norm(axes, axis=1), 1e-12)
        points = points - points.mean(axis=0)
        self._points = points / (np.sqrt(np.mean(points**2)) or 1.0)

    def after(self, past: Past, x: Floats, seen: Mask) -> Past:
        """The past with one more period, in which the field was x and these sites reported."""
        known, mean, gradient = past.periods > 0, 0.0, np.zeros(2)
        departures = np.where(known, x - past.usual, 0.0)
        if known.any():
            # Winsorised, so that a broken sensor counts as no more than an odd one.
            middle = np.median(departures[known])
            reach = _WINSOR * np.median(np.abs(departures[known] - middle))
            kept = np.clip(departures[known], middle - reach, middle + reach)
            mean, points = kept.mean(), self._points[known] - self._points[known].mean(axis=0)
            spread = points.T @ points + _RIDGE * len(kept) * np.eye(2)
            gradient = np.linalg.solve(spread, (kept - mean) @ points)
            departures[known] = kept
        periods = np.minimum(past.periods + seen, _MEMORY)
        usual = np.where(known, past.usual + seen * departures / np.maximum(periods, 1), x * seen)
        return Past(usual, periods, np.array([mean, past.features[0], *gradient]))
