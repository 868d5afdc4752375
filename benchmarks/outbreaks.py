"""Made-up outbreaks, and the usual detectors that `benchmarks.alerts` sets our alerts beside.

Each detector is told the true weekly pattern and dispersion, which ours has to learn. It gives a
score for each day and site, and raises an alarm where that passes a limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from filtercore.numerics.arrays import Floats, Integers, Mask

SITES, WARM = 20, 100
SHAPE = 20.0
"""Of the negative binomial: apart from sampling, a count is out by about 22%."""
WEEK = np.array([1.15, 1.1, 1.1, 1.05, 1.0, 0.85, 0.75])
BASELINE, GUARD = 56, 7
KINDS = {
    "1.5 times, 7 days": (1.5, 7, 1),
    "1.3 times, 10 days, 4 sites": (1.3, 10, 4),
    "3 times, 2 days": (3.0, 2, 1),
}


class Outbreak(NamedTuple):
    """The counts of all sites from a day on, had some of them risen."""

    kind: str
    day: int
    sites: Integers
    counts: Floats


class Case(NamedTuple):
    """One network's quiet counts, (days, sites), and outbreaks that each branch off from them."""

    places: Floats
    nearest: Integers
    counts: Floats
    outbreaks: list[Outbreak]


def make_case(level: float, days: int, rng: np.random.Generator) -> Case:
    """Sites with levels of their own, a weekly pattern, and a slow drift that they share."""
    places = rng.uniform(0, 100, (SITES, 2))
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)
    drift = np.exp(np.cumsum(rng.normal(0, 0.01, days)))
    means = np.outer(drift * WEEK[np.arange(days) % 7], level * rng.lognormal(0, 0.3, SITES))

    def draw(means: Floats) -> Floats:
        return rng.poisson(rng.gamma(SHAPE, means / SHAPE)).astype(float)

    counts, outbreaks = draw(means), []
    for day in range(WARM, days - 10, 12):
        for kind, (factor, lasting, width) in KINDS.items():
            sites, span = nearest[rng.integers(SITES), :width], slice(day, day + lasting)
            risen = counts[span].copy()
            risen[:, sites] = draw(factor * means[span][:, sites])
            outbreaks.append(Outbreak(kind, day, sites, risen))
    return Case(places, nearest, counts, outbreaks)


def _before(values: Floats, days: int, gap: int) -> Floats:
    """(all days, sites, `days`): the values that end `gap` days before each day, or the first."""
    padded = np.concatenate([np.repeat(values[:1], days + gap, axis=0), values])
    return sliding_window_view(padded, days, axis=0)[: len(values)]


def _week(counts: Floats) -> Floats:
    return WEEK[np.arange(len(counts)) % 7, None]


def _expected(counts: Floats) -> Floats:
    """Each site's level over eight weeks, moved as the whole network has in the week since."""
    even = counts / _week(counts)
    level = _before(even, BASELINE, GUARD).mean(axis=2) + 0.5 / BASELINE
    lately = _before(even, GUARD, 0).mean(axis=2).sum(axis=1) / level.sum(axis=1)
    return np.asarray(_week(counts) * level * lately[:, None])


def cusum(counts: Floats, _: Integers) -> Floats:
    """Page's sum of negative-binomial log likelihood ratios, for a rise of 1.5 times."""
    mean = _expected(counts)
    steps = counts * np.log(1.5) - (counts + SHAPE) * np.log1p(0.5 * mean / (SHAPE + mean))
    steps[: BASELINE + GUARD] = 0
    totals = steps.cumsum(axis=0)
    return np.asarray(totals - np.minimum.accumulate(totals, axis=0))


def ears(counts: Floats, _: Integers) -> Floats:
    """EARS C2: the day against the mean and sd of seven days that end two days earlier."""
    even = counts / _week(counts)
    past = _before(even, 7, 2)
    return np.asarray((even - past.mean(axis=2)) / np.maximum(past.std(axis=2, ddof=1), 0.5))


def scan(counts: Floats, nearest: Integers) -> Floats:
    """An expectation-based scan, over up to 6 nearest sites and 10 days, for overdispersed counts.

    Each day's best zone gives its score to its sites.
    """
    mean = _expected(counts)
    zones = nearest[:, :6]
    observed, expected = (
        _before(each / (1 + mean / SHAPE), 10, -1)[:, zones, ::-1].cumsum(axis=2).cumsum(axis=3)
        for each in (counts, mean)
    )
    excess = np.maximum(observed / expected, 1)
    ratios = (expected * (excess * np.log(excess) - excess + 1)).max(axis=3)
    scores = np.zeros_like(counts)
    for day, table in enumerate(ratios):
        centre, size = np.unravel_index(table.argmax(), table.shape)
        scores[day, zones[centre, : size + 1]] = table.max()
    return scores


RIVALS: dict[str, Callable[[Floats, Integers], Floats]] = {
    "CUSUM": cusum,
    "EARS C2": ears,
    "space-time scan": scan,
}


def alarms(scores: Floats, limit: float) -> Mask:
    """Where a score passes the limit, after three days under it."""
    return np.asarray((scores > limit) & (_before(scores, 3, 0).max(axis=2) <= limit))
