"""What is known of the cycles, and how readings add to it: equations 6 to 9 of docs/models.md."""

from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.model.cycles import DAYS_ALIKE
from filtercore.moment.quadrature import tilt
from filtercore.numerics.arrays import Floats, Integers, Mask
from filtercore.numerics.compiled import kernel

HUBER = 3.0
"""No reading counts as further from its cycle than this many standard deviations."""
_HALF_LIFE_DAYS = 56.0  # Of a reading's weight, so that a cycle may follow the seasons.
_LEVEL_DAYS = 3.0  # The level must be too slow to follow the cycle itself.
_LEARNING_DAYS = 1.0  # The memory of the variances.
_DEGREES_OF_FREEDOM = 4.0  # Of the Student's t by which an odd site loses its say.
_REWEIGHTINGS = 2
_FIRST_SCATTER = 0.1  # In units.
_LARGEST_SIZE = 30.0  # The most that one site's squared departures count for, in variances.
_LARGEST_ODDITY = 1e4
_LEAST_VARIANCE = 1e-10  # In units. Readings that never change would otherwise take it to 0.


class Readings(NamedTuple):
    """One period's likelihoods: the family's kind, and each site's coefficients."""

    kind: int
    linear: Floats
    weight: Floats


class Table(NamedTuple):
    """The weighted mean of each cell's readings less the level, (slots, n, 7)."""

    precision: Floats
    mean: Floats


class Sites(NamedTuple):
    """Each (n,)."""

    level: Floats
    """A running mean of the field without the cycles."""
    scatter: Floats
    """The variance of x about the level and the cycles."""
    oddity: Floats
    """A factor of 1 or more on the variance of the site's departures, for bars among offices."""
    reports: Floats


class Profiles(NamedTuple):
    """All that is remembered. Later releases must read it."""

    table: Table
    sites: Sites
    variances: Floats
    """(2,): of the network's effects, and of a site's departures from them."""
    unit: float
    """A large variance of x."""
    noise: float
    """The variance of a usual reading's robust noise."""
    dispersion: float
    """As the engine has learnt it; 0 if it has not."""

    @classmethod
    def unseen(cls, slots: int, sites: int, variances: Floats, unit: float) -> "Profiles":
        """Before any reading."""
        each = Sites(
            np.zeros(sites), np.full(sites, _FIRST_SCATTER * unit), np.ones(sites), np.zeros(sites)
        )
        return cls(Table(*np.zeros((2, slots, sites, 7))), each, variances, unit, 0.0, 0.0)

    def of_rows(self, rows: Integers) -> "Profiles":
        """For other sites: each has the profile in its row, or none if that is -1."""
        known = rows >= 0
        table = Table(*(part[:, rows] * known[:, None] for part in self.table))
        fresh = 0.0, np.median(self.sites.scatter), 1.0, 0.0
        pairs = zip(self.sites, fresh, strict=True)
        sites = Sites(*(np.where(known, part[rows], new) for part, new in pairs))
        return self._replace(table=table, sites=sites)


class Effects(NamedTuple):
    """The posterior of one slot's effects on one day."""

    common: float
    common_variance: float
    own: Floats
    variance: Floats
    """Each site's departure, and the variance of its sum with the common effect; each (n,)."""
    excess: Floats
    """(2,): the size of the slot's effects, over what `Profiles.variances` leads one to expect."""
    own_excess: Floats
    """(n,): the same for each site's departures."""

    @property
    def mean(self) -> Floats:
        return self.common + self.own


def effects(profiles: Profiles, slot: int, weekday: int) -> Effects:
    """Equations 6 and 7."""
    common, own = profiles.variances[:, None, None] * DAYS_ALIKE
    precision, cells = (part[slot] for part in profiles.table)
    root, identity = np.sqrt(precision), np.eye(7)
    outer = root[:, :, None] * root[:, None]
    oddity = profiles.sites.oddity
    gains = outer * np.linalg.inv(identity + outer * own * oddity[:, None, None])
    days, weights = np.count_nonzero(precision, axis=1), np.ones(len(cells))
    pulls = np.einsum("ide,ie->id", gains, cells)
    for _ in range(_REWEIGHTINGS + 1):
        total = np.einsum("i,ide->de", weights, gains)
        unknown = np.linalg.inv(identity + total @ common)
        pull = unknown @ (weights @ pulls)
        mean = common @ pull
        left = pulls - gains @ mean
        distance = _dots(left, cells - mean)
        weights = np.minimum((_DEGREES_OF_FREEDOM + days) / (_DEGREES_OF_FREEDOM + distance), 1)
    covariance, row = common @ unknown, oddity[:, None] * own[weekday]
    borrowed = identity[weekday] - np.einsum("ide,ie->id", gains, row)
    sizes = np.minimum(oddity * _dots(left @ own, left), _LARGEST_SIZE)
    expected = oddity * np.einsum("ide,de->i", gains, own)
    return Effects(
        mean[weekday],
        covariance[weekday, weekday],
        _dots(left, row),
        _dots(borrowed, row + borrowed @ covariance),
        np.add(1, [mean @ pull, sizes.sum()]) / np.add(1, [7 - np.trace(unknown), expected.sum()]),
        (1 + sizes) / (1 + expected),
    )


def learnt(
    profiles: Profiles,
    cell: tuple[int, int],
    before: Effects,
    readings: Readings,
    field: Floats,
    period_days: float,
) -> Profiles:
    """Equations 8 and 9, in this slot and weekday. `field` is the engine's x less the cycles."""
    (level, scatter, oddity, reports), (slot, weekday) = profiles.sites, cell
    seen, spread = readings.weight != 0, before.variance + scatter
    # A level that has jumped starts again, or its jump would be written into every slot.
    jumped = (reports == 0) | ((field - level) ** 2 > tuning.GATE**2 * spread)
    level = np.where(jumped, field, level)
    # What all sites share today, such as rain, does not blur how they differ.
    slope, curvature = _bounded(readings, level + before.mean, spread)
    centre = before.mean + slope.sum() / (curvature.sum() + 1 / np.median(spread))
    slope, curvature = _bounded(readings, level + centre, spread)

    # Periods that share a slot err alike, so together they count as one.
    precision, mean = (part.copy() for part in profiles.table)
    share = min(period_days * len(precision), 1.0)
    precision[slot, seen] *= 0.5 ** (share / _HALF_LIFE_DAYS)
    scale = share / np.maximum(1 - curvature * before.variance, scatter / spread)
    precision[slot, :, weekday] += scale * curvature
    change = scale * (slope + curvature * (centre - mean[slot, :, weekday]))
    mean[slot, :, weekday] += _ratio(change, precision[slot, :, weekday])

    least, gain = _LEAST_VARIANCE * profiles.unit, period_days / _LEARNING_DAYS
    level = level + (field - level) / np.minimum(reports + 1, _LEVEL_DAYS / period_days)
    scatter = np.maximum(scatter * (1 + gain * scatter * (slope**2 - curvature)), least)
    oddity = np.clip(oddity * _towards(before.own_excess, gain), 1, _LARGEST_ODDITY)
    pairs = zip((level, scatter, oddity, reports + 1), profiles.sites, strict=True)
    variances = profiles.variances * _towards(before.excess, gain)
    return profiles._replace(
        table=Table(precision, mean),
        sites=Sites(*(np.where(seen, *pair) for pair in pairs)),
        variances=np.maximum(variances, least * (profiles.variances > 0)),
    )


def revealed(
    profiles: Profiles, before: Effects, readings: Readings, x: Floats
) -> tuple[Floats, Floats]:
    """Equation 10: the error of each site's cycle as its reading shows it, and the share shown.

    `x` is the engine's estimate, which took that error for noise.
    """
    spread = before.variance + profiles.noise + _LEAST_VARIANCE * profiles.unit
    slope, curvature = tilts(*readings, x, spread)
    believed = before.variance / np.maximum(_ratio(slope**2, HUBER**2 * curvature), 1)
    return believed * slope * (curvature > 0), believed * curvature


def _bounded(readings: Readings, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    slope, curvature = tilts(*readings, means, variances)
    limit = HUBER * np.sqrt(curvature)
    return np.clip(slope, -limit, limit), curvature


def _towards(excess: Floats, gain: float) -> Floats:
    return np.asarray(1 + gain * (np.minimum(excess, HUBER**2) - 1))


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("id,id->i", first, second))


def _ratio(above: Floats, below: Floats) -> Floats:
    known: Mask = below > 0
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=known))


@kernel
def tilts(kind: int, linear: Floats, weight: Floats, means: Floats, variances: Floats) -> Floats:
    """(2, n): each reading's slope and curvature, as `tilt` gives them; 0 at a silent site."""
    found = np.zeros((2, len(means)))
    for i in range(len(means)):
        if weight[i]:
            _, found[0, i], found[1, i] = tilt(kind, linear[i], weight[i], means[i], variances[i])
    return found
