"""Equation 21: an inflation of the forecasts' variance that follows their recent errors.

The parameters weigh all periods alike, but real networks have calm months and rough ones.
"""

from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.engine import Forecast
from filtercore.numerics.arrays import Mask


class Inflation(NamedTuple):
    """The log of the factor on the variance."""

    log_factor: float = 0.0

    def after(self, forecast: Forecast, believed: Mask) -> "Inflation":
        """Where a reading falls in a right forecast is uniform on (-1, 1), with 4th moment 1/5."""
        seen = believed & ~np.isnan(forecast.p_low)
        if not seen.any():
            return self
        # A count covers a span from a to b, over which the fourth power is averaged.
        a, b = 1 - 2 * forecast.p_high[seen], 2 * forecast.p_low[seen] - 1
        excess = np.mean(a**4 + a * b * (a * a + a * b + b * b) + b**4 - 1) / 5
        moved = tuning.INFLATION_KEPT * self.log_factor + tuning.INFLATION_GAIN * float(excess)
        limit = tuning.LARGEST_LOG_INFLATION
        return Inflation(min(max(moved, -limit), limit))
