"""A site keeps reading higher or lower than its neighbours imply.

The filter soon follows a sensor that has drifted, so this rule looks at the readings themselves.
On the link scale, each site has a slowly learnt offset. Its reading less that offset should be
near the median of its neighbours' readings less theirs.
"""

import numpy as np
from scipy.special import stdtrit

from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict
from filtercore.detection.zones import NEAR
from filtercore.numerics.arrays import Floats

_IN_A_ROW = 3
_LEARNT_AFTER = 20
_MEMORY = 100
_ACCEPTED_AFTER = 60
_AGREEING = 2.0
_MAD_TO_SD = 1.4826


def discord(
    seen: Evidence, past: Statistics, criteria: Criteria, budget: float
) -> dict[str, Verdict]:
    """A site is judged when it and at least two of its neighbours report."""
    family, neighbours, floor = criteria.family, criteria.zones.neighbours[:, :NEAR], criteria.floor
    value, noise = family.crude(seen.y, np.where(seen.reporting, seen.exposure, np.nan))
    offset, spread, compared = past["offset"], past["spread"], past["compared"]
    known = seen.reporting & (compared > 0)
    around = np.where(known, value - offset, np.nan)[neighbours]
    present = np.isfinite(around).sum(axis=1)
    consensus = _median(around)
    judged = known & (present >= 2)
    contrast = np.where(judged, value - offset - consensus, 0.0)

    # No surer than the site's record, than sampling allows, or than the neighbours agree.
    sampling = noise + _median(noise[neighbours]) / np.maximum(present, 1)
    dissent = _MAD_TO_SD * _median(np.abs(around - consensus[:, None]))
    sd = np.fmax(np.sqrt(np.fmax(spread, sampling)), dissent)
    score = contrast / np.where(judged & (compared >= _LEARNT_AFTER), sd, np.inf)
    # Successive contrasts are correlated, so each is worth only part of a degree of freedom.
    limit = -stdtrit(np.clip(compared, _LEARNT_AFTER, _MEMORY) / 2, budget / len(score) / 2)
    implied = family.rate(offset + consensus)
    apart = (np.abs(score) > limit) & (np.fmax(seen.y, implied * seen.exposure) >= floor)

    side, streak = np.sign(score) * apart, past["streak"]
    streak = np.where(judged, np.where(side * streak > 0, streak + side, side), streak)
    learning = judged & ~apart
    weight = np.where(learning, 1 / np.clip(compared, 1, _MEMORY), 0.0)
    tamed = np.where(score != 0, np.clip(contrast, -3 * sd, 3 * sd), contrast)
    # A new site starts in agreement, and so does one that has kept a new level for long enough.
    fresh = seen.reporting & ((compared == 0) | (np.abs(streak) >= _ACCEPTED_AFTER))
    moved = offset + weight / (1 + weight) * tamed
    past["offset"] = np.where(fresh, value - np.nan_to_num(consensus), moved)
    past["spread"] = spread + weight * (tamed**2 - spread)
    past["compared"] = np.where(fresh, 1.0, compared + learning)
    past["streak"] = np.where(fresh, 0.0, streak)

    numbers = {
        "observed_rate": seen.observed_rate,
        "implied_rate": implied,
        "score": score,
        "neighbours": present.astype(float),
    }
    alarming, calm = apart & (np.abs(streak) >= _IN_A_ROW), np.abs(score) < _AGREEING
    return {"discord": Verdict(alarming, calm, judged, numbers, {"implied": implied})}


def _median(rows: Floats) -> Floats:
    """Each row's median, ignoring NaN. NumPy's own is slow, and warns of an empty row."""
    ordered = np.sort(np.column_stack([rows, np.full(len(rows), np.nan)]))
    present, row = np.isfinite(ordered).sum(axis=1), np.arange(len(rows))
    return np.asarray((ordered[row, (present - 1) // 2] + ordered[row, present // 2]) / 2)
