"""A site has been silent for longer than its record explains."""

import numpy as np
from scipy.special import betaln

from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict

_KEPT = 0.995


def silence(
    seen: Evidence, past: Statistics, criteria: Criteria, budget: float
) -> dict[str, Verdict]:
    """A site reports each period with a chance of its own, which has a beta posterior."""
    reporting, before = seen.reporting, past["gap"]
    # An outage that raised an alert is not usual, though one that keeps recurring becomes so.
    usual = np.where(seen.open["silent"], np.minimum(before, 2 * criteria.silent_after), before)
    heard = past["heard"] = np.where(reporting, _KEPT * past["heard"] + 1, past["heard"])
    missed = past["missed"] = np.where(reporting, _KEPT * past["missed"] + usual, past["missed"])
    reports = past["reports"] = past["reports"] + reporting
    gap = past["gap"] = np.where(reporting | (reports == 0), 0.0, before + 1)

    a, b = np.maximum(heard, 1.0), np.maximum(missed, 1e-6)
    chance = np.exp(betaln(a, b + gap) - betaln(a, b))
    overdue = (gap >= criteria.silent_after) & (chance <= budget / len(gap))
    numbers = {"periods": np.where(reporting, before, gap), "usual_share": a / (a + missed)}
    alarming = overdue & (reports >= criteria.warm_up)
    return {"silent": Verdict(alarming, reporting, np.ones_like(reporting), numbers)}
