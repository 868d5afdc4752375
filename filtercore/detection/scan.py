"""A space-time scan: evidence of a change, added up over recent steps and neighbouring sites.

A step is a period, or a slot of the open one. The equations are in docs/alerts.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from filtercore.detection.residuals import Residuals
from filtercore.detection.zones import LEVELS, NEAR, Zones
from filtercore.numerics.arrays import Floats, Integers, Mask

WINDOW = 14
"""The most steps that are added up."""
_EFFECTS = np.array([1.2, 3.0])
"""The small and the large change that are looked for, in standard deviations of one step."""
_LARGE = (0.2, 0.2, 0.4, 0.7)
"""For each level of zone, the prior chance of the large change."""
_OVERSHOOT = (0.3, 0.21, 0.21, 0.24)
"""For each level, the share of the bound on false alarms that pure noise reaches."""
_UNSPENT = 0.6
"""What zones leave of their allowance if all sites move as one. The whole network gets it."""
_MOST_IN_A_ZONE = 3.0
"""One wild reading must not speak for its neighbours."""
_LUMPINESS = 7.0
"""About the squared score of one rare event, which keeps a few of them from passing as normal."""
_IN_A_ZONE, _BESIDE_A_ZONE = 1.5, 2.8
"""The least score of its own with which a site is named."""
_MEMORY, _LEAST_VARIANCE, _MOST_DOUBT = 200, 0.5, 0.15
_DECISIVE = np.log(5.0)


class Scales(NamedTuple):
    """The variance that each level's scores have had, for each length of window."""

    variances: Floats = np.zeros((LEVELS, WINDOW))
    steps: Floats = np.zeros((LEVELS, WINDOW))


class Usual(NamedTuple):
    """What the residuals' gains and weights are in the long run."""

    gain: Floats
    """A row for each site."""
    weight: float = 1.0


class Findings(NamedTuple):
    """What one direction's scan says of each site. Only `group` has a meaning at every site."""

    group: Integers
    """The same for sites that were found together, and -1 for the rest."""
    steps: Integers
    """How many steps the change has lasted, with this one."""
    size: Floats
    sd: Floats
    """With `size`, on the scale of x."""
    p_value: Floats
    """Of the site's own evidence."""
    chance: Floats
    """The allowance of false alarms at which it would only just have been found."""
    shared: Floats
    """1 if the neighbours share it, -1 if they do not, and 0 if that is unclear."""


class Scan:
    """The scores of every zone and window that end at the latest step."""

    def __init__(
        self,
        history: Residuals,
        persistence: float,
        usual: Usual,
        zones: Zones,
        scales: Scales,
        apart: Mask,
    ) -> None:
        """`history` is (n, steps), latest first. The sites that are `apart` count in no zone."""
        self._history, self._zones, self._scales, self._apart = history, zones, scales, apart
        present, self._usual_weight = history.weight > 0, usual.weight
        # (3). An error also counts for what later forecasts took in of it.
        carried = np.zeros(present.shape)
        for age in range(1, present.shape[1]):
            carried[:, age] = persistence * (carried[:, age - 1] + present[:, age - 1])
        self._lift, spread = 1 + history.gain * carried, (1 + usual.gain * carried) ** 2
        self._readings = present.cumsum(axis=1)
        variances = [np.cumsum(each * spread, axis=1) for each in (history.weight, present)]
        tamed = np.clip(history.score, -_MOST_IN_A_ZONE, _MOST_IN_A_ZONE)
        self._own, tamed = (np.cumsum(each * self._lift, axis=1) for each in (history.score, tamed))
        self._variance = _lumpy(*variances)
        counted = history.counted.cumsum(axis=1)
        self._raw = {0: self._own / np.sqrt(self._variance)}
        self._begun, self._counted = {0: present}, {0: counted}
        self._filled = {0: np.ones(present.shape)}
        # In a zone each site counts alike, however much its forecasts take in.
        evened = np.sqrt(self._readings / np.maximum(variances[1], 1))
        parts = [tamed * evened, variances[0] * evened**2, self._readings, present, counted]
        self._parts = np.hstack(parts) * ~apart[:, None]
        for level in list(zones)[1:]:
            total, *variances, begun, counted = np.hsplit(zones.sums(level, self._parts), 5)
            self._raw[level] = total / np.sqrt(_lumpy(*variances))
            self._begun[level], self._counted[level] = begun > 0, counted
            full = np.cumsum(begun > 0, axis=1) * zones.members[level].shape[1]
            self._filled[level] = variances[1] / full.clip(1)

    def learnt(self) -> Scales:
        """(5). The scales, having seen these scores. No score counts for more than 3 sd."""
        variances, steps = (each.copy() for each in self._scales)
        for level, raw in self._raw.items():
            begun = self._begun[level] & (~self._apart[:, None] if level == 0 else True)
            seen, cells = begun.sum(axis=0), (level, slice(raw.shape[1]))
            before = self._variance_so_far(level)
            expected = self._at_fill(level, before)
            ratios = np.minimum(raw**2, 9 * np.maximum(expected, 1)) / expected
            steps[cells] += seen > 0
            rate = (seen > 0) * np.maximum(2 / (steps[cells] + 2), 1 / _MEMORY)
            mean = (ratios * begun).sum(axis=0) / np.maximum(seen, 1)
            variances[cells] = np.maximum(before * (1 + rate * (mean - 1)), _LEAST_VARIANCE)
        return Scales(variances, steps)

    def pace(self, side: int) -> Floats:
        """Each site's mean score over the window in which it stands out most."""
        at = np.arange(len(self._own)), (side * self._raw[0]).argmax(axis=1)
        return np.asarray(
            side * self._history.score.cumsum(axis=1)[at] / self._readings[at].clip(1)
        )

    def findings(self, side: int, budget: float, floor: float, eligible: Mask) -> Findings:
        """The rises if `side` is 1, or the falls if -1, with `budget` false alarms a step."""
        sites = len(eligible)
        group, age, chance = np.full(sites, -1), np.zeros(sites, dtype=int), np.ones(sites)
        own = side * self._raw[0] / self._scale(0)
        history, readings = self._history, self._readings.clip(1)
        sizes = np.cumsum(history.error * self._lift, axis=1) / readings
        alarms = sorted(self._alarms(side, budget, floor))
        for number, (log_chance, level, zone, window) in enumerate(alarms):
            members = self._zones.members[level][zone]
            overlaps = (group[members] >= 0).any()
            free = eligible[members] & (group[members] < 0) & (self._readings[members, window] > 0)
            members = members[free & ~self._apart[members] if level else free]
            # Where stronger evidence has named some of its sites, the rest must show it too.
            rest = own[members, window].sum() / np.sqrt(max(len(members), 1))
            if not len(members) or (overlaps and rest < _BESIDE_A_ZONE):
                continue
            # A site is named if it is nearer to the zone's change than to none.
            half = max(np.median(side * sizes[members, window]), 0) / 2
            shows = (side * sizes[members, window] > half) & (own[members, window] > _IN_A_ZONE)
            shows[own[members, window].argmax()] = True
            named, ages = members[shows], np.full(shows.sum(), window)
            # The change is followed outwards, to neighbours that it may have reached later.
            while len(named):
                group[named], age[named], chance[named] = number, ages, np.exp(log_chance)
                around = np.unique(self._zones.neighbours[named, :NEAR])
                around = around[(group[around] < 0) & eligible[around] & ~self._apart[around]]
                ages = own[around, : window + 1].argmax(axis=1)
                shows = (side * sizes[around, ages] > half) & (own[around, ages] > _BESIDE_A_ZONE)
                named, ages = around[shows], ages[shows]
        sds = np.sqrt(np.cumsum((history.sd * self._lift) ** 2, axis=1)) / readings
        age = _sharpened(age, side * sizes / np.where(sds > 0, sds, np.inf))
        at = np.arange(sites), age
        shared = self._shared(side, age)
        return Findings(group, age + 1, sizes[at], sds[at], ndtr(-own[at]), chance, shared)

    def _alarms(
        self, side: int, budget: float, floor: float
    ) -> Iterator[tuple[float, int, int, int]]:
        """(6) and (7). Each zone that passes its limit: its log chance, level, number and onset."""
        for level, raw in self._raw.items():
            scores = side * raw / self._scale(level)
            log_tests = np.log(_OVERSHOOT[level] * self._tests(level))
            # No likelihood ratio exceeds exp(score^2 / 2), which rules most zones out cheaply.
            bound = scores.max(axis=1).clip(0) ** 2 / 2 + np.log(WINDOW)
            if not len(zones := np.flatnonzero(log_tests - bound < np.log(budget))):
                continue
            begun = self._begun[level][zones]
            shifts = _EFFECTS[:, None, None] * np.sqrt(begun.cumsum(axis=1))
            prior = np.log([1 - _LARGE[level], _LARGE[level]])[:, None, None]
            ratios = prior + shifts * (scores[zones] - shifts / 2)
            # A change whose latest reading points the other way may well be over.
            usable = begun & (self._counted[level][zones] >= floor) & (scores[zones, :1] > 0)
            by_onset = np.where(usable, np.logaddexp.reduce(ratios), -np.inf)
            log_chances = log_tests - logsumexp(by_onset, axis=1)
            for row in np.flatnonzero(log_chances < np.log(budget)):
                yield log_chances[row], level, zones[row], by_onset[row].argmax()

    def _tests(self, level: int) -> float:
        """How many times the allowance is divided for one zone of this level."""
        zones, size = self._zones.members[level].shape
        share = self._zones.shares[level]
        if level == LEVELS - 1:
            correlation = np.clip((self._variance_so_far(level)[0] - 1) / (size - 1), 0, 1)
            return float(1 / (share + _UNSPENT * correlation**2))
        # A site that counts almost nothing can hardly raise a false alarm.
        return float(max(zones * self._usual_weight, 1) / share)

    def _shared(self, side: int, age: Integers) -> Floats:
        """Whether the neighbours' readings favour half of the site's change over none."""
        around, at = self._zones.neighbours[:, :NEAR], (np.arange(len(age)), age)
        total, _, readings, *_ = np.hsplit(self._parts, 5)
        total, readings = (each[around, age[:, None]].sum(axis=1) for each in (total, readings))
        whole = side * self._raw[0][at] / np.sqrt(self._readings[at].clip(1))
        half = np.minimum(whole, _MOST_IN_A_ZONE) / 2
        odds = half * (side * total - half * readings / 2)
        return np.asarray(np.sign(odds) * (np.abs(odds) > _DECISIVE))

    def _variance_so_far(self, level: int) -> Floats:
        """Until more is known, the sites of a zone are taken to move as one."""
        cells, size = (level, slice(self._own.shape[1])), self._zones.members[level].shape[1]
        return np.where(self._scales.steps[cells] > 0, self._scales.variances[cells], size)

    def _at_fill(self, level: int, variance: Floats) -> Floats:
        """What neighbours add to a zone's variance is in proportion to how many of them report."""
        return np.asarray(1 + (variance - 1) * self._filled[level])

    def _scale(self, level: int) -> Floats:
        """A variance within a standard error of 1 is taken for 1, since its own noise costs."""
        variance, (zones, size) = self._variance_so_far(level), self._zones.members[level].shape
        overlap = 1 + 2 * np.arange(len(variance)) / 3
        samples = self._scales.steps[level, : len(variance)].clip(1, 2 * _MEMORY) * zones / size
        doubt = np.minimum(np.sqrt(2 * overlap / samples), _MOST_DOUBT)
        return np.sqrt(self._at_fill(level, np.where(variance > 1 + doubt, variance, 1)))


def _sharpened(age: Integers, ratios: Floats) -> Integers:
    """A later onset where the errors themselves clearly favour it, since scores level off."""
    later = np.where(np.arange(ratios.shape[1]) <= age[:, None], ratios, -np.inf)
    is_clear = later.max(axis=1) > ratios[np.arange(len(age)), age] + 1
    return np.where(is_clear, later.argmax(axis=1), age)


def _lumpy(variance: Floats, most: Floats) -> Floats:
    return np.asarray(np.maximum(np.minimum(variance + _LUMPINESS, most), 1))
