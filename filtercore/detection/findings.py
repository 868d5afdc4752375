"""From a scan to the sites that have changed. The equations are in docs/alerts.md."""

from collections.abc import Iterator
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from filtercore.detection.scan import MOST_IN_A_ZONE, WINDOW, Scan
from filtercore.detection.zones import LEVELS, NEAR
from filtercore.numerics.arrays import Floats, Integers, Mask

_EFFECTS = np.array([1.2, 3.0])
"""The small and the large change that are looked for, in standard deviations of one step."""
_LARGE = (0.2, 0.2, 0.4, 0.7)
"""For each level of zone, the prior chance of the large change."""
_OVERSHOOT = (0.3, 0.21, 0.21, 0.24)
"""For each level, about the share of the bound on false alarms that pure noise reaches."""
_UNSPENT = 0.6
"""What zones leave of their allowance if all sites move as one. The whole network gets it."""
_IN_A_ZONE, _BESIDE_A_ZONE = 1.5, 2.8
"""The least score of its own with which a site is named."""
_DECISIVE = np.log(5.0)


class Findings(NamedTuple):
    """What a scan says of each site. Only `group` has a meaning at a site that was not found."""

    group: Integers
    """The same for sites that were found together, and -1 for the rest."""
    steps: Integers
    """How many steps the change has lasted, with this one."""
    rate: Floats
    """The mean of the readings in those steps."""
    size: Floats
    sd: Floats
    """With `size`, on the scale of x."""
    p_value: Floats
    """Of the site's own evidence."""
    chance: Floats
    """The allowance of false alarms at which it would only just have been found."""
    shared: Floats
    """1 if the neighbours share it, -1 if they do not, and 0 if that is unclear."""


class _Alarm(NamedTuple):
    log_chance: float
    level: int
    zone: int
    window: int


def findings(scan: Scan, side: int, budget: float, floor: float, eligible: Mask) -> Findings:
    """The rises if `side` is 1, or the falls if -1, with `budget` false alarms a step."""
    sites, alarms = len(eligible), sorted(_alarms(scan, side, budget, floor))
    group, age, chance = np.full(sites, -1), np.zeros(sites, dtype=int), np.ones(sites)
    if not alarms:
        return Findings(group, age, *np.zeros((6, sites)))
    own, sizes = side * scan.scores[0], side * scan.sizes()
    for number, (log_chance, level, zone, window) in enumerate(alarms):
        members = scan.zones.members[level][zone]
        overlaps = (group[members] >= 0).any()
        free = eligible[members] & (group[members] < 0) & (scan.readings[members, window] > 0)
        members = members[free & ~scan.apart[members] if level else free]
        # Where stronger evidence has named some of its sites, the rest must show it too.
        rest = own[members, window].sum() / np.sqrt(max(len(members), 1))
        if not len(members) or (overlaps and rest < _BESIDE_A_ZONE):
            continue
        # A site is named if it is nearer to the zone's change than to none.
        half = max(np.median(sizes[members, window]), 0) / 2
        shows = (sizes[members, window] > half) & (own[members, window] > _IN_A_ZONE)
        shows[own[members, window].argmax()] = True
        named, ages = members[shows], np.full(shows.sum(), window)
        # The change is followed outwards, to neighbours that it may have reached later.
        while len(named):
            group[named], age[named], chance[named] = number, ages, np.exp(log_chance)
            around = np.unique(scan.zones.neighbours[named, :NEAR])
            around = around[(group[around] < 0) & eligible[around] & ~scan.apart[around]]
            ages = own[around, : window + 1].argmax(axis=1)
            shows = (sizes[around, ages] > half) & (own[around, ages] > _BESIDE_A_ZONE)
            named, ages = around[shows], ages[shows]
    sds = scan.sds()
    age = _sharpened(age, sizes / np.where(sds > 0, sds, np.inf))
    at, shared = (np.arange(sites), age), _shared(scan, side, age)
    amounts = scan.rates()[at], side * sizes[at], sds[at]
    return Findings(group, age + 1, *amounts, ndtr(-own[at]), chance, shared)


def _alarms(scan: Scan, side: int, budget: float, floor: float) -> Iterator[_Alarm]:
    """(6) and (7). Each zone that passes its limit, with its likeliest window."""
    for level, sums in scan.levels.items():
        scores = side * scan.scores[level]
        log_tests = log(_OVERSHOOT[level] * _tests(scan, level))
        # No likelihood ratio exceeds exp(score^2 / 2), which rules most zones out cheaply.
        least = sqrt(2 * max(log_tests - log(budget * WINDOW), 0))
        # A change whose latest reading points the other way may well be over.
        if not len(zones := np.flatnonzero((scores.max(axis=1) > least) & (scores[:, 0] > 0))):
            continue
        begun = sums.begun[zones]
        shifts = _EFFECTS[:, None, None] * np.sqrt(begun.cumsum(axis=1))
        prior = np.log([1 - _LARGE[level], _LARGE[level]])[:, None, None]
        ratios = prior + shifts * (scores[zones] - shifts / 2)
        usable = begun & (sums.counted[zones] >= floor)
        by_onset = np.where(usable, np.logaddexp.reduce(ratios), -np.inf)
        log_chances = log_tests - np.logaddexp.reduce(by_onset, axis=1)
        for row in np.flatnonzero(log_chances < log(budget)):
            yield _Alarm(log_chances[row], level, zones[row], by_onset[row].argmax())


def _tests(scan: Scan, level: int) -> float:
    """How many times the allowance is divided for one zone of this level."""
    (zones, size), share = scan.zones.members[level].shape, scan.zones.shares[level]
    if level == LEVELS - 1:
        correlation = min(max((scan.variances(level)[0] - 1) / (size - 1), 0), 1)
        return float(1 / (share + _UNSPENT * correlation**2))
    # A site that counts almost nothing can hardly raise a false alarm.
    return float(max(zones * scan.usual.weight, 1) / share)


def _sharpened(age: Integers, ratios: Floats) -> Integers:
    """A later onset where the errors themselves clearly favour it, since scores level off."""
    later = np.where(np.arange(ratios.shape[1]) <= age[:, None], ratios, -np.inf)
    is_clear = later.max(axis=1) > ratios[np.arange(len(age)), age] + 1
    return np.where(is_clear, later.argmax(axis=1), age)


def _shared(scan: Scan, side: int, age: Integers) -> Floats:
    """Whether the neighbours' readings favour half of the site's change over none."""
    own, around = (np.arange(len(age)), age), (scan.zones.neighbours[:, :NEAR], age[:, None])
    total = scan.shares[around].sum(axis=1)
    readings = (scan.readings[around] * ~scan.apart[around[0]]).sum(axis=1)
    whole = side * scan.levels[0].raw[own] / np.sqrt(scan.readings[own].clip(1))
    half = np.minimum(whole, MOST_IN_A_ZONE) / 2
    odds = half * (side * total - half * readings / 2)
    return np.asarray(np.sign(odds) * (np.abs(odds) > _DECISIVE))
