"""A small part of the readings, summed into periods, on which models are tried."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.ingest.draft.survey import Survey
from consumer.pipeline.windows.calendar import Calendar
from filtercore.numerics.arrays import Floats, Mask
from schemas.network import Network
from schemas.settings.window import DAY

MOST_SITES = 48
MOST_PERIODS, MOST_SHORT_PERIODS = 366, 504
"""Short periods get more, since a cycle within the day takes a week or two to learn."""
_WARM_UP, _SHORT_WARM_UP = 28, 168
_EARLIER_READINGS = 7


class Sample(NamedTuple):
    """Successive periods, in rows, at neighbouring sites, in columns."""

    rows: NDArray[np.int_]
    """The sites' rows in the sites file."""
    days: Floats
    y: Floats
    exposure: Floats
    below: Mask
    scored: Mask
    """The readings whose forecasts count: all but the first periods', and a site's first few."""


def sample_of(survey: Survey, network: Network) -> Sample | None:
    """The latest periods of the most complete stretch. None if no reading has a listed site."""
    calendar, listed = Calendar(network.settings.window), survey.site >= 0
    if not listed.any():
        return None
    times, which = np.unique(survey.time, return_inverse=True)
    # Each period is looked up once, however many times it holds.
    numbers, at = np.empty(len(times), dtype=int), 0
    while at < len(times):
        number = calendar.index(float(times[at]))
        end = max(at + 1, int(np.searchsorted(times, calendar.start(number + 1))))
        numbers[at:end], at = number, end
    period, site = numbers[which], survey.site.astype(int)

    is_short = calendar.length < DAY
    most = MOST_SHORT_PERIODS if is_short else MOST_PERIODS
    heard, counts = np.unique(period[listed], return_counts=True)
    totals, starts = np.append(0, counts.cumsum()), np.searchsorted(heard, heard - most + 1)
    held = totals[1:] - totals[starts]
    best = np.flatnonzero(held >= 0.9 * held.max())[-1]
    first, last = int(heard[starts[best]]), int(heard[best])
    inside = listed & (period >= first) & (period <= last)

    rows = _neighbours(np.bincount(site[inside]), network.sites.coordinates)
    inside &= np.isin(site, rows)
    shape = (last - first + 1, len(rows))
    cell = (period[inside] - first) * len(rows) + np.searchsorted(rows, site[inside])
    y, exposure, below = (
        np.bincount(cell, each[inside], shape[0] * shape[1]).reshape(shape).astype(float)
        for each in (survey.value, survey.exposure, survey.below)
    )
    scored = (exposure > 0) & ((exposure > 0).cumsum(axis=0) > _EARLIER_READINGS)
    scored[: min(shape[0] // 3, _SHORT_WARM_UP if is_short else _WARM_UP)] = False
    days = np.array([calendar.day(number) for number in range(first, last + 1)])
    return Sample(rows, days, y, exposure, below > 0, scored & (below == 0))


def _neighbours(readings: NDArray[np.int_], coordinates: Floats) -> NDArray[np.int_]:
    """Sites that report often, near the middle, so that they are as close as the network's are."""
    rows = np.flatnonzero(readings)
    if len(rows) > MOST_SITES:
        rows = rows[readings[rows] >= 0.5 * np.median(readings[rows])]
        offsets = coordinates[rows] - np.median(coordinates[rows], axis=0)
        rows = rows[np.argsort(np.hypot(*offsets.T), kind="stable")[:MOST_SITES]]
    return np.sort(rows)
