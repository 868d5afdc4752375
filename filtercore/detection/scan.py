"""A space-time scan: scores added up over recent steps and neighbouring sites.

A step is a period, or a slot of the open one. The equations are in docs/alerts.md.
"""

from typing import NamedTuple

import numpy as np

from filtercore.detection.residuals import Residuals
from filtercore.detection.zones import LEVELS, Zones
from filtercore.numerics.arrays import Floats, Mask

WINDOW = 14
"""The most steps that are added up."""
MOST_IN_A_ZONE = 3.0
"""One wild reading must not speak for its neighbours."""
_LUMPINESS = 7.0
"""About the squared score of one rare event, which keeps a few of them from passing as normal."""
_MEMORY, _LEAST_VARIANCE, _MOST_DOUBT = 200, 0.5, 0.15


class Scales(NamedTuple):
    """The variance that each level's scores have had, for each length of window."""

    variances: Floats = np.zeros((LEVELS, WINDOW))
    steps: Floats = np.zeros((LEVELS, WINDOW))


class Usual(NamedTuple):
    """What the residuals' gains and weights are in the long run."""

    gain: Floats
    """A row for each site."""
    weight: float = 1.0


class Sums(NamedTuple):
    """One level of zones. Each is (zones, windows), and window w has the latest w + 1 steps."""

    raw: Floats
    """The score, if sites and steps were independent."""
    begun: Mask
    """Whether the window's first step has a reading."""
    counted: Floats
    filled: Floats
    """The share of its sites that report."""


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
        self.zones, self.apart, self.usual = zones, apart, usual
        self._scales, present = scales, history.weight > 0
        self.readings = present.cumsum(axis=1)

        # (3). An error also counts for what later forecasts took in of it.
        carried = np.zeros(present.shape)
        for age in range(1, present.shape[1]):
            carried[:, age] = persistence * (carried[:, age - 1] + present[:, age - 1])
        lift, spread = 1 + history.gain * carried, (1 + usual.gain * carried) ** 2
        self._history, self._lift = history, lift
        variance, most = (np.cumsum(each * spread, axis=1) for each in (history.weight, present))
        own = np.cumsum(history.score * lift, axis=1) / _lumpy_sd(variance, most)
        counted = history.counted.cumsum(axis=1)
        self.levels = {0: Sums(own, present, counted, np.ones(1))}

        # (4). In a zone each site counts alike, however much its forecasts take in.
        evened = np.sqrt(self.readings / np.maximum(most, 1))
        tamed = np.clip(history.score, -MOST_IN_A_ZONE, MOST_IN_A_ZONE)
        self.shares = np.cumsum(tamed * lift, axis=1) * evened * ~apart[:, None]
        """What each site adds to its zones."""
        parts = np.hstack([self.shares, variance * evened**2, self.readings, present, counted])
        parts[apart] = 0
        for level in list(zones)[1:]:
            total, variance, most, begun, counted = np.hsplit(zones.sums(level, parts), 5)
            full = np.cumsum(begun > 0, axis=1) * zones.members[level].shape[1]
            raw = total / _lumpy_sd(variance, most)
            self.levels[level] = Sums(raw, begun > 0, counted, most / full.clip(1))
        self.scores = {level: self._scaled(level) for level in self.levels}

    def sizes(self) -> Floats:
        """Each site's mean error over each window, against what was expected before it."""
        totals = np.cumsum(self._history.error * self._lift, axis=1)
        return np.asarray(totals / self.readings.clip(1))

    def rates(self) -> Floats:
        """The mean of each site's readings over each window."""
        return np.asarray(self._history.rate.cumsum(axis=1) / self.readings.clip(1))

    def sds(self) -> Floats:
        """Of `sizes`."""
        variances = np.cumsum((self._history.sd * self._lift) ** 2, axis=1)
        return np.asarray(np.sqrt(variances) / self.readings.clip(1))

    def _scaled(self, level: int) -> Floats:
        """(5). A variance within a standard error of 1 is taken for 1, as its own noise costs."""
        variance, (zones, size) = self.variances(level), self.zones.members[level].shape
        overlap = 1 + 2 * np.arange(len(variance)) / 3
        samples = self._scales.steps[level, : len(variance)].clip(1, 2 * _MEMORY) * zones / size
        doubt = np.minimum(np.sqrt(2 * overlap / samples), _MOST_DOUBT)
        if not (is_more := variance > 1 + doubt).any():
            return self.levels[level].raw
        variance = self._at_fill(level, np.where(is_more, variance, 1))
        return self.levels[level].raw / np.sqrt(variance)

    def variances(self, level: int) -> Floats:
        """For each window. Until more is known, the sites of a zone are taken to move as one."""
        cells, size = (level, slice(self.readings.shape[1])), self.zones.members[level].shape[1]
        return np.where(self._scales.steps[cells] > 0, self._scales.variances[cells], size)

    def learnt(self) -> Scales:
        """The scales, having seen these scores. No score counts for more than 3 sd."""
        variances, steps = (each.copy() for each in self._scales)
        for level, sums in self.levels.items():
            begun = sums.begun & (~self.apart[:, None] if level == 0 else True)
            seen, cells = begun.sum(axis=0), (level, slice(begun.shape[1]))
            before = self.variances(level)
            expected = self._at_fill(level, before)
            ratios = np.minimum(sums.raw**2, 9 * np.maximum(expected, 1)) / expected
            steps[cells] += seen > 0
            rate = (seen > 0) * np.maximum(2 / (steps[cells] + 2), 1 / _MEMORY)
            mean = (ratios * begun).sum(axis=0) / np.maximum(seen, 1)
            variances[cells] = np.maximum(before * (1 + rate * (mean - 1)), _LEAST_VARIANCE)
        return Scales(variances, steps)

    def pace(self, side: int) -> Floats:
        """Each site's mean score over the window in which it stands out most."""
        at = np.arange(len(self.apart)), (side * self.levels[0].raw).argmax(axis=1)
        return np.asarray(side * self._history.score.cumsum(axis=1)[at] / self.readings[at].clip(1))

    def _at_fill(self, level: int, variance: Floats) -> Floats:
        """What neighbours add to a zone's variance is in proportion to how many of them report."""
        return np.asarray(1 + (variance - 1) * self.levels[level].filled)


def _lumpy_sd(variance: Floats, most: Floats) -> Floats:
    return np.sqrt(np.maximum(np.minimum(variance + _LUMPINESS, most), 1))
