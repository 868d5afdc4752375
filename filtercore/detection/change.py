"""A site's readings have risen or fallen, against what was expected before the change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict
from filtercore.detection.findings import findings
from filtercore.detection.residuals import Residuals, Tails, residuals_of, unmasked
from filtercore.detection.scan import WINDOW, Scales, Scan, Usual
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask

SIDES = {"rise": 1, "fall": -1}
_UNSURPRISING = ndtri(0.95)
_MEMORY = 100


def change(
    seen: Evidence, past: Statistics, criteria: Criteria, budget: float
) -> dict[str, Verdict]:
    """Rises and falls, each with the allowance `budget`."""
    forecast, observed = seen.forecast, seen.observed_rate
    judged, earlier = np.isfinite(forecast.p_low), past["forecasts"]
    # A new site's own forecasts are suitably vague, so only the network has to warm up.
    tested = judged & (earlier > 0) & (earlier.max() >= criteria.warm_up)
    past["forecasts"] = earlier + judged

    risen, fallen = seen.open["rise"], seen.open["fall"]
    rates = {name: getattr(forecast, name) / seen.exposure for name in ("mean", "lower", "upper")}
    for name, rate in rates.items():
        past[f"usual_{name}"] = np.where(judged & ~risen & ~fallen, rate, past[f"usual_{name}"])
    scan, score = _scanned(seen, past, criteria, tested)
    returning = _returning(seen, past, criteria.family)

    def verdict(kind: str, lasting: Mask) -> Verdict:
        side, is_open = SIDES[kind], seen.open[kind]
        found = findings(scan, side, budget * criteria.at_close, criteria.floor, tested & ~is_open)
        is_return = (found.group >= 0) & (returning == side)
        found = found._replace(group=np.where(is_return, -1, found.group))
        past["return_due"] = np.where(is_return, side * WINDOW, past["return_due"])
        pace = past[f"{kind}_pace"] = np.where(is_open, past[f"{kind}_pace"], scan.pace(side))
        # A small change is over once readings are nearer to their forecasts than to it.
        halfway = np.where(is_open & (pace > 0), np.minimum(pace / 2, _UNSURPRISING), _UNSURPRISING)
        alarming = found.group >= 0
        numbers = {
            "y": seen.y,
            "exposure": seen.exposure,
            "lower": forecast.lower,
            "upper": forecast.upper,
            "p_value": np.where(alarming, found.p_value, ndtr(-side * score)),
            "observed_rate": observed,
            "usual_rate": past["usual_mean"],
        }
        said = {"least": rates["lower"], "most": rates["upper"], "usual": past["usual_mean"]}
        calm = side * score < halfway
        return Verdict(alarming, calm, judged, numbers, said, lasting, findings=found)

    return {
        "rise": verdict("rise", np.minimum(seen.rate, observed) > past["usual_upper"]),
        "fall": verdict("fall", np.maximum(seen.rate, observed) < past["usual_lower"]),
    }


@np.errstate(all="ignore")
def _returning(seen: Evidence, past: Statistics, family: Family) -> Floats:
    """-1 where a fall would only be the return to normal after a rise, 1 for the reverse, else 0.

    The filter follows a change, so its end is a surprise too, even after the alert has cleared.
    """
    side = seen.open["fall"] * 1.0 - seen.open["rise"]
    for name in ("lower", "upper"):
        past[f"former_{name}"] = np.where(side, past[f"usual_{name}"], past[f"former_{name}"])
    left = past["return_due"]
    due = past["return_due"] = np.where(side, side * WINDOW, left - np.sign(left) * seen.reporting)
    value, lower, upper = (
        family.crude(y, seen.exposure)[0]
        for y in (seen.y, *(past[f"former_{end}"] * seen.exposure for end in ("lower", "upper")))
    )
    # It is a change of its own if it passes the former interval by half of its width.
    overshoots = np.sign(due) * (value - (lower + upper) / 2) > upper - lower
    return np.asarray(np.sign(due) * ~overshoots)


def _scanned(
    seen: Evidence, past: Statistics, criteria: Criteria, tested: Mask
) -> tuple[Scan, Floats]:
    """The scan that ends with this period, and this period's scores."""
    tails = Tails(past.get("network_tails", Tails().counts))
    scales = Scales(*past.get("network_scales", Scales()))
    alpha, sigma2 = min(max(seen.alpha, 0.0), 1.0), seen.sigma2
    # Evidence that has raised an alert is spent, and says nothing of what is usual.
    alerted, family = seen.open["rise"] | seen.open["fall"], criteria.family
    # Single precision halves what a snapshot has to hold.
    history: NDArray[Any] = np.zeros((len(tested), len(Residuals._fields), WINDOW), np.float32)
    history[:, :, 1:] = past.get("residuals", history)[:, :, :-1]
    history[alerted] = 0
    before = Residuals(*history[:, :, 1:].transpose(1, 0, 2))
    forecast = unmasked(seen.forecast, seen.exposure, seen.interval, family, before)
    latest, excess = residuals_of(
        seen.y, seen.exposure, forecast, seen.interval, family, tails, (alpha, sigma2)
    )
    history[tested, :, 0] = np.column_stack(latest)[tested]
    rate = tested / np.clip(past["forecasts"] - criteria.warm_up, 1, _MEMORY)
    for name, value in (("usual_gain", latest.gain), ("usual_lack", 1 - latest.weight)):
        past[name] = past[name] + rate * (value - past[name])
    usual = Usual(past["usual_gain"][:, None], 1 - float(past["usual_lack"].mean()))

    columns = Residuals(*history.astype(float).transpose(1, 0, 2))
    scan = Scan(columns, alpha, usual, criteria.zones, scales, alerted)
    past["residuals"], past["network_scales"] = history, np.array(scan.learnt())
    past["network_tails"] = tails.including(excess[tested & ~alerted]).counts
    return scan, latest.score
