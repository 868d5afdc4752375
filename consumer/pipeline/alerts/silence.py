"""A site has been silent for longer than its habits explain."""

import numpy as np
from scipy.special import betaln

from consumer.pipeline.alerts.rule import Habits, Seen, Verdict
from schemas.settings.alerts import AlertSettings

_KEPT = 0.995


def silence(seen: Seen, habits: Habits, settings: AlertSettings, budget: float) -> Verdict:
    """A site reports each period with a chance of its own, which has a beta posterior."""
    reporting, before = seen.reporting, habits["gap"]
    # An outage that raised an alert is no habit, though one that keeps recurring becomes one.
    usual = np.where(seen.open["silent"], np.minimum(before, 2 * settings.silent_after), before)
    heard = habits["heard"] = np.where(reporting, _KEPT * habits["heard"] + 1, habits["heard"])
    missed = habits["missed"] = np.where(
        reporting, _KEPT * habits["missed"] + usual, habits["missed"]
    )
    reports = habits["reports"] = habits["reports"] + reporting
    gap = habits["gap"] = np.where(reporting | (reports == 0), 0.0, before + 1)

    a, b = np.maximum(heard, 1.0), np.maximum(missed, 1e-6)
    chance = np.exp(betaln(a, b + gap) - betaln(a, b))
    overdue = (gap >= settings.silent_after) & (chance <= budget / len(gap))
    return Verdict(
        alarming=overdue & (reports >= settings.warm_up),
        calm=reporting,
        judged=np.ones_like(reporting),
        clear_after=1,
        numbers={"periods": np.where(reporting, before, gap), "usual_share": a / (a + missed)},
        raised="{site} has sent nothing for {periods}; it had been reporting "
        "{usual_share} of the time.",
        cleared="{site} is reporting again after {periods} of silence.",
    )
