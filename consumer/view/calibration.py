"""Whether readings fell where their forecasts said that they would."""

from typing import Any

import numpy as np

from filtercore.numerics.arrays import Floats

_BINS = 20
_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def calibration(p_low: Floats, p_high: Floats, interval: float) -> dict[str, Any] | None:
    """The probability integral transform's histogram, and coverage overall and by site.

    The arrays are (sites, periods), with NaN where there was no forecast. A count occupies a span
    of probability and is spread evenly over it, or no forecast of small counts could look right.
    """
    scored = ~np.isnan(p_low)
    if not scored.any():
        return None
    # Just inside 0 and 1, so that a reading far out in a tail still lands in the outermost bin.
    top = p_low[scored].clip(1e-9, 1 - 1e-9)
    span = np.maximum(top - (1 - p_high[scored]), 1e-12)

    def below(probability: float) -> Floats:
        return np.asarray((1 + (probability - top) / span).clip(0, 1))

    def covered(level: float) -> Floats:
        return below((1 + level) / 2) - below((1 - level) / 2)

    inner = [below(edge).mean() for edge in np.arange(1, _BINS) / _BINS]
    by_site = np.bincount(scored.nonzero()[0], covered(interval), len(scored))
    return {
        "forecasts": len(top),
        "coverage": float(covered(interval).mean()),
        "histogram": np.diff([0, *inner, 1]).tolist(),
        "levels": [(level, float(covered(level).mean())) for level in _LEVELS],
        "sites": [
            round(total / count, 4) if count else None
            for total, count in zip(by_site.tolist(), scored.sum(axis=1).tolist(), strict=True)
        ],
    }
