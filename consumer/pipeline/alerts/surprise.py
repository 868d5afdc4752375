"""A reading is far above or below its forecast."""

import numpy as np

from consumer.pipeline.alerts.rule import Habits, Mask, Seen, Verdict
from consumer.pipeline.alerts.tails import tails
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats
from schemas.settings.alerts import AlertSettings

_UNSURPRISING = 0.05


def surprise(
    seen: Seen, habits: Habits, settings: AlertSettings, budget: float, floor: float, family: Family
) -> tuple[Verdict, Verdict]:
    """Rises and falls, with a false discovery rate of `budget`. Counts under `floor` are tiny."""
    forecast, observed = seen.forecast, seen.observed_rate
    held = habits["held_for"]
    p_low, p_high, scale = tails(seen, family, np.where(held > 0, habits["held_scale"], np.inf))
    judged, earlier = np.isfinite(p_low), habits["forecasts"]
    # A new site's own forecasts are suitably vague, so only the network has to warm up.
    tested = judged & (earlier > 0) & (earlier.max() >= settings.warm_up)
    habits["forecasts"] = earlier + judged

    risen, fallen = seen.open["rise"], seen.open["fall"]
    exposure = np.where(judged, seen.exposure, 1.0)
    for name in ("mean", "lower", "upper"):
        rate = getattr(forecast, name) / exposure
        habits[f"usual_{name}"] = np.where(judged & ~risen & ~fallen, rate, habits[f"usual_{name}"])

    # The filter follows a rise, so the return to normal surprises it too; but that is no fall.
    up = (p_high < p_low) & (seen.y >= floor)
    up &= ~risen & ~(fallen & (observed <= habits["usual_upper"]))
    down = (p_low < p_high) & (forecast.upper >= floor)
    down &= ~fallen & ~(risen & (observed >= habits["usual_lower"]))
    two_sided = np.where(up | down, 2 * np.minimum(p_low, p_high), 1.0)
    found = np.zeros_like(tested)
    found[tested] = discoveries(two_sided[tested], budget)

    # Masking: an outlier widens the site's next forecasts, which then hide worse ones. So one that
    # would have alerted in a network of one site holds the scale for `clear_after` periods.
    outlying = tested & (two_sided <= budget) & np.isfinite(scale)
    held = np.where(outlying, settings.clear_after, np.maximum(held - judged, 0))
    habits["held_for"] = np.where(found | risen | fallen, 0.0, held)
    habits["held_scale"] = np.where(outlying, scale, habits["held_scale"])

    spoken = {
        "read": seen.spoken(observed),
        "least": seen.spoken(forecast.lower / exposure),
        "most": seen.spoken(forecast.upper / exposure),
        "usual": seen.spoken(habits["usual_mean"]),
    }

    def verdict(direction: Mask, tail: Floats, lasting: Mask, word: str, side: str) -> Verdict:
        # The filter follows a change that lasts, and its clearing must not read as good news.
        settled = f"{{site}} has settled {side} its earlier level: it read {{read}}, against"
        over = f"{{site}} is no longer {side} its forecast: it read {{read}}, against"
        before = f" {{usual}} before the {word}."
        return Verdict(
            alarming=found & direction,
            calm=tail > _UNSURPRISING,
            judged=judged,
            clear_after=settings.clear_after,
            numbers={
                "y": seen.y,
                "exposure": seen.exposure,
                "lower": forecast.lower,
                "upper": forecast.upper,
                "p_value": tail,
                "observed_rate": observed,
                "usual_rate": habits["usual_mean"],
            },
            spoken=spoken,
            raised=f"{{site}} read {{read}}, well {side} the {{least}} to {{most}} expected.",
            cleared=np.where(lasting, settled + before, over + before).tolist(),
        )

    higher = np.minimum(seen.rate, observed) > habits["usual_upper"]
    lower = np.maximum(seen.rate, observed) < habits["usual_lower"]
    return (
        verdict(up, p_high, higher, "rise", "above"),
        verdict(down, p_low, lower, "fall", "below"),
    )


def discoveries(p_values: Floats, rate: float) -> Mask:
    """Benjamini and Hochberg's step-up test, at a false discovery rate of `rate`."""
    ordered = np.sort(p_values)
    passing = ordered[ordered * len(ordered) <= rate * np.arange(1, len(ordered) + 1)]
    return p_values <= float(passing.max(initial=-1.0))
