"""Whether readings fell where their forecasts said that they would."""

from typing import Any

import numpy as np

from filtercore.numerics.arrays import Floats
from filtercore.scoring.scores import covered, pit_between

_BINS = 20
_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def calibration(p_low: Floats, p_high: Floats, interval: float) -> dict[str, Any] | None:
    """The probability integral transform's histogram, and coverage overall and by site.

    The arrays are (sites, periods), with NaN where there was no forecast.
    """
    scored = ~np.isnan(p_low)
    if not scored.any():
        return None
    low, high = p_low[scored], p_high[scored]
    inner = [pit_between(low, high, 0, edge).mean() for edge in np.arange(1, _BINS) / _BINS]
    inside = covered(low, high, interval)
    by_site = np.bincount(scored.nonzero()[0], inside, len(scored))
    return {
        "forecasts": len(inside),
        "coverage": float(inside.mean()),
        "histogram": np.diff([0, *inner, 1]).tolist(),
        "levels": [(level, float(covered(low, high, level).mean())) for level in _LEVELS],
        "sites": [
            round(total / count, 4) if count else None
            for total, count in zip(by_site.tolist(), scored.sum(axis=1).tolist(), strict=True)
        ],
    }
