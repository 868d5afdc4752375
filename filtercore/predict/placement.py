"""Where a sensor would help a map most, and which is needed least (docs/place.md).

A sensor's worth is worked out from its nearest sensors and targets only, so the cost is linear in
the numbers of sites, targets and candidates.
"""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import owens_t

from filtercore.numerics.arrays import Floats, Integers, Mask
from filtercore.predict.surrogate import (
    NEIGHBOURS,
    Covariance,
    Sensors,
    batches,
    closest,
    kriged,
    others_near,
)

# Targets are merged down to this many, or to this many for each sensor if that is more.
_FEWEST_NODES, _NODES_A_SENSOR = 256, 8
# A sensor's worth is summed over as many targets as fall to this many sensors, or over the fewest.
_REACH, _FEWEST_REACHED = 12, 32
_REFRESHED = 32


class Threshold(NamedTuple):
    """A threshold on the scale of x, and the sites' estimates of x in recent periods."""

    value: float
    states: Floats
    """(sites, periods)."""


class Pick(NamedTuple):
    """A row of the candidates, or of the sensors."""

    row: int
    change: float
    """In the map's loss, with the picks before it, as a share of the present loss."""


class Placement:
    """The loss of a map at `targets`: its variance or, given a threshold, its doubt."""

    def __init__(
        self,
        covariance: Covariance,
        sensors: Sensors,
        targets: Floats,
        threshold: Threshold | None = None,
    ) -> None:
        self._covariance, self._sensors = covariance, sensors
        count, tree = len(sensors.points), KDTree(sensors.points)
        nodes, self._sizes = _merged(targets, max(_FEWEST_NODES, _NODES_A_SENSOR * count))
        self._nodes = KDTree(nodes)
        reached = max(ceil(_REACH * len(nodes) / count), _FEWEST_REACHED)
        self._reached = len(nodes) if count <= NEIGHBOURS else reached

        variances = np.empty((len(covariance.draws), len(nodes)))
        moments = np.zeros((2, len(nodes)))
        for rows in batches(len(nodes)):
            near = closest(tree, nodes[rows], NEIGHBOURS)
            weights, left, _ = kriged(covariance, sensors.some(near), nodes[rows, None])
            variances[:, rows] = covariance.total(left[..., 0])
            if threshold:
                gaps = threshold.states[near] - threshold.value
                # The last layer's weights are the levels', if there are any.
                lasting = np.einsum("bk,bk->b", weights[-1, ..., 0], gaps.mean(axis=2))
                passing = weights[: len(variances), ..., 0].mean(axis=0)
                moments[:, rows] = lasting, np.einsum("bk,bkt->bt", passing, gaps).var(axis=1)
        self._spread = (
            moments[1] + variances.mean(axis=0) + np.mean([x.sigma2 for x in covariance.draws])
        )
        self._gap = moments[0] / np.sqrt(self._spread) if threshold else None
        self.loss = float(self._loss(variances, np.arange(len(nodes))))
        """With the present sensors, summed over the targets."""

    def added(self, candidates: Sensors, count: int) -> list[Pick]:
        """The best candidate, then the best given that one, and so on."""
        present, tree = self._sensors, KDTree(self._sensors.points)

        def gain(rows: Integers) -> Floats:
            near = closest(tree, candidates.points[rows], NEIGHBOURS)
            return self._worth(candidates.some(rows), present.some(near))

        picks = []
        for pick in self._greedy(gain, len(candidates.points), count):
            picks.append(pick)
            new = candidates.some(np.array([pick.row]))
            present = Sensors(*(np.concatenate(both) for both in zip(present, new, strict=True)))
            tree = KDTree(present.points)
        return picks

    def dropped(self, count: int) -> list[Pick]:
        """The sensor that is worth least, then the least without that one, and so on."""
        sensors = self._sensors
        kept, tree = np.arange(len(sensors.points)), KDTree(sensors.points)

        def gain(rows: Integers) -> Floats:
            near = kept[others_near(tree, np.searchsorted(kept, rows))]
            return -self._worth(sensors.some(rows), sensors.some(near))

        picks = []
        for pick in self._greedy(gain, len(kept), count):
            picks.append(pick)
            kept = kept[kept != pick.row]
            tree = KDTree(sensors.points[kept])
        return picks

    def _greedy(self, gain: Callable[[Integers], Floats], size: int, count: int) -> Iterator[Pick]:
        """Minoux's lazy greedy search: gains seldom grow, so only the leading ones are renewed."""
        gains, total = np.concatenate([gain(rows) for rows in batches(size)]), 0.0
        stale: Mask = np.zeros(size, dtype=bool)
        for _ in range(count):
            while stale[best := int(gains.argmax())]:
                leading = np.argsort(np.where(stale, -gains, np.inf), kind="stable")[:_REFRESHED]
                leading = leading[stale[leading]]
                gains[leading], stale[leading] = gain(leading), False
            total += gains[best]
            gains[best] = -np.inf
            stale = np.isfinite(gains)
            yield Pick(best, -total / self.loss)

    def _worth(self, each: Sensors, near: Sensors) -> Floats:
        """Equation 5: by how much each sensor cuts the loss, when the others are those near it."""
        nodes = closest(self._nodes, each.points, self._reached)
        points = np.concatenate([each.points[:, None], self._nodes.data[nodes]], axis=1)
        _, variances, shared = kriged(self._covariance, near, points)
        before = variances[..., 1:]
        errors, total = self._covariance.errors(each.noise), self._covariance.total
        after = before - shared[..., 1:] ** 2 / (variances[..., :1] + errors[..., None])
        return self._loss(total(before), nodes) - self._loss(total(after), nodes)

    def _loss(self, variances: Floats, nodes: Integers) -> Floats:
        """Equation 6 or 7: summed over the last axis, and averaged over the draws."""
        losses = variances
        if self._gap is not None:
            unknown = np.clip(variances / self._spread[nodes], 0, 1)
            losses = 2 * owens_t(self._gap[nodes], np.sqrt(unknown / (2 - unknown)))
        return np.asarray((losses * self._sizes[nodes]).sum(axis=-1).mean(axis=0))


def _merged(points: Floats, most: int) -> tuple[Floats, Floats]:
    """At most so many centres of neighbouring points, and how many points each stands for."""
    if len(points) <= most:
        return points, np.ones(len(points))
    groups = [points]
    while 2 * len(groups) <= most:
        ordered = (
            each[np.argsort(each[:, np.ptp(each, axis=0).argmax()], kind="stable")]
            for each in groups
        )
        groups = [half for each in ordered for half in np.array_split(each, 2)]
    # Nudged, or one that fell on a candidate would share its nugget, on behalf of a whole group.
    centres = np.array([each.mean(axis=0) for each in groups]) + 1e-7 * np.ptp(points, axis=0)
    return centres, np.array([float(len(each)) for each in groups])
