"""A running measure of how good the one-step forecasts have been."""

import numpy as np
from msgspec import Struct

from filtercore.engine import Forecast
from filtercore.numerics.arrays import Floats

# Old forecasts fade, so that the vague first ones are forgotten and a new fault shows.
KEPT = 0.5 ** (1 / 20)


class Scores(Struct, frozen=True):
    """Sums over sites and periods, with a half-life of 20 periods that have readings."""

    weight: float = 0.0
    log_loss: float = 0.0
    covered: float = 0.0

    def including(self, forecast: Forecast | None, interval: float) -> "Scores":
        """The sums after one more period."""
        if forecast is None or not (scored := np.isfinite(forecast.log_density)).any():
            return self
        inside = covered(forecast.p_low, forecast.p_high, interval)
        return Scores(
            KEPT * self.weight + int(scored.sum()),
            KEPT * self.log_loss - float(forecast.log_density[scored].sum()),
            KEPT * self.covered + float(inside[scored].sum()),
        )

    @property
    def log_score(self) -> float | None:
        return self.log_loss / self.weight if self.weight else None

    @property
    def coverage(self) -> float | None:
        return self.covered / self.weight if self.weight else None


def covered(p_low: Floats, p_high: Floats, interval: float) -> Floats:
    """How far each reading is inside its forecast's central interval, from 0 to 1."""
    tail = (1 - interval) / 2
    return pit_between(p_low, p_high, tail, 1 - tail)


def pit_between(p_low: Floats, p_high: Floats, lower: float, upper: float) -> Floats:
    """The share of each reading's probability integral transform (PIT) between two probabilities.

    A count occupies a span of probability and is spread evenly over it: the non-randomised PIT.
    """
    low, high = 1 - p_high, p_low
    shared = (np.minimum(high, upper) - np.maximum(low, lower)) / np.maximum(high - low, 1e-9)
    return np.where(high - low < 1e-9, (lower <= high) & (high <= upper), shared.clip(0, 1))
