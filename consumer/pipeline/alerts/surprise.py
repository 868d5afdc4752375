"""A reading is far above or below its forecast."""

import numpy as np

from consumer.pipeline.alerts.rule import Habits, Mask, Seen, Verdict
from filtercore.arrays import Floats
from schemas.settings.alerts import AlertSettings

_UNSURPRISING = 0.05


def surprise(
    seen: Seen, habits: Habits, settings: AlertSettings, budget: float, floor: float
) -> tuple[Verdict, Verdict]:
    """Rises and falls, with a false discovery rate of `budget`. Counts under `floor` are tiny."""
    forecast, observed = seen.forecast, seen.observed_rate
    judged = np.isfinite(forecast.p_low)
    tested = judged & (habits["forecasts"] >= settings.warm_up)
    habits["forecasts"] = habits["forecasts"] + judged

    risen, fallen = seen.open["rise"], seen.open["fall"]
    for name in ("mean", "lower", "upper"):
        rate = getattr(forecast, name) / np.where(judged, seen.exposure, 1.0)
        habits[f"usual_{name}"] = np.where(judged & ~risen & ~fallen, rate, habits[f"usual_{name}"])

    # The filter follows a rise, so the return to normal surprises it too; but that is no fall.
    up = (forecast.p_high < forecast.p_low) & (seen.y >= floor)
    up &= ~risen & ~(fallen & (observed <= habits["usual_upper"]))
    down = (forecast.p_low < forecast.p_high) & (forecast.upper >= floor)
    down &= ~fallen & ~(risen & (observed >= habits["usual_lower"]))
    two_sided = np.where(up | down, 2 * np.minimum(forecast.p_low, forecast.p_high), 1.0)
    found = np.zeros_like(tested)
    found[tested] = discoveries(two_sided[tested], budget)

    def verdict(direction: Mask, tail: Floats, word: str, side: str) -> Verdict:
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
            raised=f"{{site}} read {{y}}, well {side} the {{lower}} to {{upper}} expected.",
            cleared="{site} reads as forecast again, at a rate of {observed_rate} against "
            f"{{usual_rate}} before the {word}.",
        )

    rise = verdict(up, forecast.p_high, "rise", "above")
    return rise, verdict(down, forecast.p_low, "fall", "below")


def discoveries(p_values: Floats, rate: float) -> Mask:
    """Benjamini and Hochberg's step-up test, at a false discovery rate of `rate`."""
    ordered = np.sort(p_values)
    passing = ordered[ordered * len(ordered) <= rate * np.arange(1, len(ordered) + 1)]
    return p_values <= float(passing.max(initial=-1.0))
