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
        return Scores(
            KEPT * self.weight + int(scored.sum()),
            KEPT * self.log_loss - float(forecast.log_density[scored].sum()),
            KEPT * self.covered + float(covered(forecast, interval)[scored].sum()),
        )

    @property
    def log_score(self) -> float | None:
        return self.log_loss / self.weight if self.weight else None

    @property
    def coverage(self) -> float | None:
        return self.covered / self.weight if self.weight else None


def covered(forecast: Forecast, interval: float) -> Floats:
    """How far each reading is inside its forecast's central interval, from 0 to 1."""
    # A count occupies a span of probability, and is covered by the share of it that is central.
    low, high = 1 - forecast.p_high, forecast.p_low
    tail, width = (1 - interval) / 2, high - low
    shared = (np.minimum(high, 1 - tail) - np.maximum(low, tail)) / np.maximum(width, 1e-9)
    return np.where(width < 1e-9, np.abs(high - 0.5) <= interval / 2, shared.clip(0, 1))
