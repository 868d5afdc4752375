"""What a look at an open period says: its estimate, and its verdicts. See docs/provisional.md."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from filtercore.detection.change import SIDES
from filtercore.detection.detector import Criteria, Evidence, Verdict
from filtercore.detection.findings import findings
from filtercore.detection.level import level
from filtercore.detection.scan import Scales
from filtercore.engine import Field, Summary
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask
from filtercore.within.course import Course
from filtercore.within.profile import Profile, Slots

_PRIOR_PERIODS, _MOST_ZEROS = 2, 0.1
_MEAN_MISS = np.sqrt(2 / np.pi)
"""A normal error's mean size, in standard deviations."""
_FROM_NEIGHBOURS = 0.25
"""The share of a site's variance that the others' readings are taken to explain."""
_MOST_RESPONSE, _RESPONSE_KNOWN_AFTER = 1.5, 7


def possible(y: Floats, exposure: Floats, family: Family) -> tuple[Floats, Floats]:
    """The nearest sums that readings could have."""
    if family.trials:
        exposure = np.round(exposure)
        y = np.minimum(y, exposure)
    y, exposure = family.saturated(np.round(y) if family.discrete else y, exposure)
    return np.where(exposure > 0, y, 0.0), exposure


@np.errstate(all="ignore")
def widened(
    field: Field, sd: Floats, profile: Profile, slots: Slots, criteria: Criteria, interval: float
) -> Field:
    """(5). The estimate of a completed period, given that its completion has the nominal `sd`.

    A site whose `sd` is NaN has not reported yet, and keeps the filter's own intervals.
    """
    family, quantile = criteria.family, (1 + interval) / 2
    look = np.s_[:, slots.kind, slots.columns[slots.y.shape[1] - 1]]
    misses, seen = profile.miss[look] / _MEAN_MISS, profile.miss_seen[look]
    stretch = (seen * misses + _PRIOR_PERIODS) / (seen + _PRIOR_PERIODS)
    surprise, move = profile.response[:, 1].T
    response = np.fmin(np.sqrt(move / surprise), _MOST_RESPONSE)
    sd = sd * stretch * np.where(profile.periods >= _RESPONSE_KNOWN_AFTER, response, 1)
    state, rate = field.state, field.rate
    # A site's final rate still moves with its neighbours' readings, even when its own are all in.
    pending = np.mean(np.fmin((sd / state.sd) ** 2, 1))
    sd = np.sqrt(sd**2 + _FROM_NEIGHBOURS * pending * state.sd**2)
    reach = sd * stdtrit(seen + 2 * _PRIOR_PERIODS, quantile)

    total = np.hypot(state.sd, reach / ndtri(quantile))
    wider = total / state.sd
    ends = (state.mean + wider * (end - state.mean) for end in (state.lower, state.upper))
    lower, upper = (family.rate(family.link(rate.mean) + side * reach) for side in (-1, 1))
    wide = np.isfinite(wider) & np.isfinite(lower) & np.isfinite(upper)

    def chosen(new: Summary, old: Summary) -> Summary:
        return Summary(*(np.where(wide, a, b) for a, b in zip(new, old, strict=True)))

    exceedance = field.exceedance
    if exceedance is not None:
        above = ndtr((state.mean - family.link(criteria.thresholds)) / total)
        exceedance = np.where(wide & np.isfinite(exceedance), above, exceedance)
    return Field(
        chosen(Summary(state.mean, total, *ends), state),
        chosen(Summary(rate.mean, (upper - lower) / (2 * ndtri(quantile)), lower, upper), rate),
        exceedance,
    )


@np.errstate(all="ignore")
def verdicts(
    course: Course,
    profile: Profile,
    slots: Slots,
    seen: Evidence,
    criteria: Criteria,
    budget: float,
) -> dict[str, Verdict]:
    """The rises, falls and levels that the slots so far show. `budget` is for the whole period."""
    family, count = criteria.family, slots.y.shape[1]
    ready: Mask = course.ready.any(axis=1) & (profile.periods >= criteria.warm_up)
    # Among slots that are often dry, any shower would be far out.
    apart = seen.open["rise"] | seen.open["fall"] | ~ready | (profile.zeros > _MOST_ZEROS)
    scales = Scales(*profile.network_scales)
    scan = course.scan(count, seen.interval, criteria.zones, scales, apart)
    allowance = budget * (1 - criteria.at_close) / (len(slots.columns) - 1)

    usual, sd = course.forecast()
    reach = ndtri((1 + seen.interval) / 2) * sd
    least, most = (family.rate(family.link(usual) + side * reach) for side in (-1, 1))
    high = level(seen, {}, criteria, budget)["level"]
    found = {"level": high._replace(alarming=high.alarming & ready)}
    for kind, side in SIDES.items():
        changes = findings(scan, side, allowance, criteria.floor, ~apart)
        numbers = {
            "y": seen.y,
            "exposure": seen.exposure,
            "lower": least * seen.exposure,
            "upper": most * seen.exposure,
            "p_value": changes.p_value,
            "observed_rate": seen.observed_rate,
            "usual_rate": usual,
        }
        alarming, said = changes.group >= 0, {"least": least, "most": most}
        found[kind] = Verdict(alarming, ~alarming, ready, numbers, said, findings=changes)
    return found
