"""A reading is far above or below its forecast."""

import numpy as np
from scipy.special import stdtr, stdtrit

from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask

_UNSURPRISING = 0.05
_DEGREES_OF_FREEDOM = 5


def surprise(
    seen: Evidence, past: Statistics, criteria: Criteria, budget: float
) -> dict[str, Verdict]:
    """Rises and falls, with a false discovery rate of `budget`."""
    forecast, observed, held = seen.forecast, seen.observed_rate, past["held_for"]
    widest = np.where(held > 0, past["held_scale"], np.inf)
    p_low, p_high, scale = _tails(seen, criteria.family, widest)
    judged, earlier = np.isfinite(p_low), past["forecasts"]
    # A new site's own forecasts are suitably vague, so only the network has to warm up.
    tested = judged & (earlier > 0) & (earlier.max() >= criteria.warm_up)
    past["forecasts"] = earlier + judged

    risen, fallen = seen.open["rise"], seen.open["fall"]
    rates = {name: getattr(forecast, name) / seen.exposure for name in ("mean", "lower", "upper")}
    for name, rate in rates.items():
        past[f"usual_{name}"] = np.where(judged & ~risen & ~fallen, rate, past[f"usual_{name}"])

    # The filter follows a rise, so the return to normal surprises it too; but that is no fall.
    up = (p_high < p_low) & (seen.y >= criteria.floor)
    up &= ~risen & ~(fallen & (observed <= past["usual_upper"]))
    down = (p_low < p_high) & (forecast.upper >= criteria.floor)
    down &= ~fallen & ~(risen & (observed >= past["usual_lower"]))
    two_sided = np.where(up | down, 2 * np.minimum(p_low, p_high), 1.0)
    found = np.zeros_like(tested)
    found[tested] = discoveries(two_sided[tested], budget)

    # Masking: an outlier widens the site's next forecasts, which then hide worse ones. So one that
    # would have alerted in a network of one site holds the scale for `clear_after` periods.
    outlying = tested & (two_sided <= budget) & np.isfinite(scale)
    held = np.where(outlying, criteria.clear_after, np.maximum(held - judged, 0))
    past["held_for"] = np.where(found | risen | fallen, 0.0, held)
    past["held_scale"] = np.where(outlying, scale, past["held_scale"])

    def verdict(direction: Mask, tail: Floats, lasting: Mask) -> Verdict:
        numbers = {
            "y": seen.y,
            "exposure": seen.exposure,
            "lower": forecast.lower,
            "upper": forecast.upper,
            "p_value": tail,
            "observed_rate": observed,
            "usual_rate": past["usual_mean"],
        }
        said = {"least": rates["lower"], "most": rates["upper"], "usual": past["usual_mean"]}
        return Verdict(found & direction, tail > _UNSURPRISING, judged, numbers, said, lasting)

    return {
        "rise": verdict(up, p_high, np.minimum(seen.rate, observed) > past["usual_upper"]),
        "fall": verdict(down, p_low, np.maximum(seen.rate, observed) < past["usual_lower"]),
    }


def discoveries(p_values: Floats, rate: float) -> Mask:
    """Benjamini and Hochberg's step-up test, at a false discovery rate of `rate`."""
    ordered = np.sort(p_values)
    passing = ordered[ordered * len(ordered) <= rate * np.arange(1, len(ordered) + 1)]
    return p_values <= float(passing.max(initial=-1.0))


# A silent site, or a forecast too vague to have ends, gives NaN and keeps its own p-values.
@np.errstate(all="ignore")
def _tails(seen: Evidence, family: Family, widest: Floats) -> tuple[Floats, Floats, Floats]:
    """`p_low` and `p_high`, capped by a t with the same central interval; and the t's scale.

    A robust forecast leaves room for a sensor that breaks, so its p-values level off: twenty times
    the usual reading is hardly rarer than twice. Among many sites, no release would then stand out.
    """
    forecast, edge = seen.forecast, stdtrit(_DEGREES_OF_FREEDOM, (1 + seen.interval) / 2)
    value, _ = family.crude(seen.y, seen.exposure)
    lower, lower_noise = family.crude(forecast.lower, seen.exposure)
    upper, upper_noise = family.crude(forecast.upper, seen.exposure)
    scale = np.minimum((upper - lower) / (2 * edge), widest)

    def beyond(excess: Floats, noise: Floats) -> Floats:
        # The interval of a rare count may have no width, so sampling sets the least scale.
        t = edge + excess / np.maximum(scale, np.sqrt(noise))
        return np.where(excess > 0, stdtr(_DEGREES_OF_FREEDOM, -t), np.nan)

    p_low = np.fmin(forecast.p_low, beyond(lower - value, lower_noise))
    return p_low, np.fmin(forecast.p_high, beyond(value - upper, upper_noise)), scale
