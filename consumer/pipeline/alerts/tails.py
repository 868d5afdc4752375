"""How improbable a reading is, were nothing amiss.

A robust forecast leaves room for a sensor that breaks, so its p-values level off: twenty times the
usual reading is hardly rarer than twice. Among many sites, no release would then stand out. But a
reading that wild deserves an alert whatever its cause, so no tail counts as heavier than Student's.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from consumer.pipeline.alerts.rule import Seen
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats

_DEGREES_OF_FREEDOM = 5


def tails(seen: Seen, family: Family, widest: Floats) -> tuple[Floats, Floats, Floats]:
    """The forecast's `p_low` and `p_high`, or less: those of a t with the same central interval.

    The t's scale is at most `widest`, and is returned too.
    """
    forecast, edge = seen.forecast, stdtrit(_DEGREES_OF_FREEDOM, (1 + seen.interval) / 2)
    # A silent site, or a forecast too vague to have ends, gives NaN and keeps its own p-values.
    with np.errstate(all="ignore"):
        value, _ = family.crude(seen.y, seen.exposure)
        lower, lower_noise = family.crude(forecast.lower, seen.exposure)
        upper, upper_noise = family.crude(forecast.upper, seen.exposure)
        spread = np.minimum((upper - lower) / (2 * edge), widest)

        def beyond(excess: Floats, noise: Floats) -> Floats:
            # The interval of a rare count may have no width, so sampling sets the least scale.
            scale = np.maximum(spread, np.sqrt(noise))
            return np.where(excess > 0, stdtr(_DEGREES_OF_FREEDOM, -edge - excess / scale), np.nan)

        return (
            np.fmin(forecast.p_low, beyond(lower - value, lower_noise)),
            np.fmin(forecast.p_high, beyond(value - upper, upper_noise)),
            spread,
        )
