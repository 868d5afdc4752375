"""A closed period's lessons for the profile. Equations: docs/provisional.md."""

import numpy as np

from filtercore.detection.detector import Criteria, Evidence
from filtercore.detection.residuals import Tails, spread_of
from filtercore.detection.scan import Scales
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask
from filtercore.within.course import Course
from filtercore.within.profile import Profile, Slots

_SHAPE_MEMORY, _MEMORY = 20, 60
_WILD = 4.0
"""In standard deviations. A slot teaches no more than one this far out would."""
_SCANS = 4
"""How many of a period's looks teach the scan its scales. They overlap, so more add little."""


@np.errstate(all="ignore")
def learnt(profile: Profile, slots: Slots, seen: Evidence, criteria: Criteria) -> Profile:
    """The profile after one more closed period."""
    family, reporting = criteria.family, seen.reporting
    forecast = spread_of(seen.forecast, seen.exposure, seen.interval, family)
    course = Course(profile, slots, forecast.level, forecast.variance, family)
    value = family.crude(seen.y, seen.exposure)[0]
    periods = np.repeat(profile.periods[:, None], profile.exposure.shape[1], axis=1)
    exposure, _ = _averaged(profile.exposure, periods, slots, slots.exposure, reporting[:, None])

    completed = course.completed()
    errors = np.abs(value[:, None] - family.crude(completed.y, completed.exposure)[0])
    miss, miss_seen, kind = profile.miss.copy(), profile.miss_seen.copy(), np.s_[:, slots.kind]
    most = _WILD * np.maximum(miss[kind][:, slots.columns], 1)
    judged = (slots.exposure.cumsum(axis=1) > 0) & course.known.any(axis=1, keepdims=True)
    misses = np.where(completed.sd > 0, np.minimum(errors / completed.sd, most), np.nan)
    miss[kind], miss_seen[kind] = _averaged(miss[kind], miss_seen[kind], slots, misses, judged)

    # What has raised an alert says nothing of how scores usually run.
    alerted, scales = seen.open["rise"] | seen.open["fall"], Scales(*profile.network_scales)
    count = len(slots.columns)
    stride = -(-count // _SCANS)
    for look in range(int(profile.periods.max()) % stride + 1, count, stride):
        scales = course.scan(look, seen.interval, criteria.zones, scales, alerted).learnt()
    tails = Tails(profile.network_tails).including(course.excess(seen.interval)[~alerted])

    is_zero = family.censored & (course.value <= family.crude(0 * slots.y, slots.exposure)[0])
    zeros = is_zero.sum(axis=1) / course.present.sum(axis=1).clip(1) - profile.zeros
    moves = np.column_stack([value, family.link(seen.rate)]) - forecast.centre[:, None]
    return _reshaped(profile, slots, course, family)._replace(
        exposure=exposure,
        miss=miss,
        miss_seen=miss_seen,
        periods=profile.periods + reporting,
        zeros=profile.zeros + reporting * zeros / np.clip(profile.periods + 1, 1, _MEMORY),
        latest=np.where(reporting, value, profile.latest),
        response=_responding(profile, moves),
        network_tails=tails.counts,
        network_scales=np.array(scales),
    )


def _reshaped(profile: Profile, slots: Slots, course: Course, family: Family) -> Profile:
    """(1). The shape and the variance, from slots that are first cut down if they are wild."""
    exposure, shape = np.where(course.present, slots.exposure, np.nan), course.shape
    usual = course.level[:, None] + shape
    reach = _WILD * np.sqrt(
        course.spread + family.crude(exposure * family.rate(usual), exposure)[1]
    )
    # The median tells a wild slot from a whole period that is far from its forecast.
    gaps = np.sort(course.value - usual, axis=1)
    middle = gaps[np.arange(len(gaps)), (course.present.sum(axis=1) - 1) // 2][:, None]
    usual += middle
    cut = np.clip(course.value, usual - reach, usual + reach)
    y = np.where(cut == course.value, slots.y, exposure * family.rate(cut))
    total = np.nansum(y, axis=1, keepdims=True), slots.exposure.sum(axis=1, keepdims=True)
    whole = family.link(total[0] / total[1])
    expected = exposure * family.rate(whole + shape)
    (value, _), (centre, noise) = family.crude(y, exposure), family.crude(expected, exposure)

    # Means are averaged, not their logarithms, which a count of 0 would not have.
    seen = profile.shape_seen[:, slots.kind]
    before = seen[:, slots.columns]
    blend = expected + (y - expected) / np.clip(before + 1, 1, _SHAPE_MEMORY)
    moved = np.where(before > 0, family.link(blend / exposure) - whole, shape + value - centre)
    taught = course.present & np.isfinite(moved)
    shapes, shapes_seen = profile.shape.copy(), profile.shape_seen.copy()
    shapes[:, slots.kind, slots.columns] = np.where(taught, moved, shape)
    shapes_seen[:, slots.kind, slots.columns] = before + taught
    squares = (value - centre) ** 2 * before / (before + 1) - noise
    variance, variance_seen = _averaged(
        profile.variance, profile.variance_seen, slots, squares, taught & (before > 0)
    )
    return profile._replace(
        shape=shapes, shape_seen=shapes_seen, variance=variance, variance_seen=variance_seen
    )


def _responding(profile: Profile, moves: Floats) -> Floats:
    """The running moments, in which the first periods' vague forecasts are soon forgotten."""
    means, variances = profile.response[:, 0], profile.response[:, 1]
    is_judged = np.isfinite(moves).all(axis=1, keepdims=True) & (profile.periods[:, None] > 1)
    rate = is_judged * np.maximum(2 / np.maximum(profile.periods[:, None], 2), 1 / _MEMORY)
    gaps = np.where(is_judged, moves - means, 0)
    most = 2 * _WILD * np.sqrt(np.where(variances > 0, variances, np.inf))
    gaps = np.clip(gaps, -most, most)
    return np.stack([means + rate * gaps, variances + rate * (gaps**2 - variances)], axis=1)


def _averaged(
    mean: Floats, seen: Floats, slots: Slots, values: Floats, where: Mask
) -> tuple[Floats, Floats]:
    """A running mean for each slot, and its count, with one more period's values."""
    columns, mean, seen = slots.columns, mean.copy(), seen.copy()
    taught = where & np.isfinite(values)
    seen[:, columns] = np.minimum(seen[:, columns] + taught, _MEMORY)
    steps = np.where(taught, values - mean[:, columns], 0) / np.maximum(seen[:, columns], 1)
    mean[:, columns] += steps
    return mean, seen
