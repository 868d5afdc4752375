"""The cycles that a file's readings show."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from consumer.ingest.draft.document import Choice, Choices
from consumer.ingest.draft.survey import Survey, group_means
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats
from schemas.durations import seconds
from schemas.settings.window import DAY, WindowSettings

_YEAR = 365.25
# With 6 and at least 14 degrees of freedom, chance exceeds this less than once in 100.
_CLEAR_F_RATIO = 5.0


def choose_cycles(survey: Survey, family: type[Family], window: WindowSettings) -> Choices:
    """The covariates, if the readings show a daily, weekly or yearly cycle."""
    middle = datetime.fromtimestamp(np.median(survey.time), ZoneInfo(window.timezone))
    days = (survey.time + (middle.utcoffset() or timedelta()).total_seconds()) // DAY
    sites, row = np.unique(survey.site, return_inverse=True)
    cells, cell = np.unique(days * len(sites) + row, return_inverse=True)
    day, site = (each.astype(int) for each in np.divmod(cells, len(sites)))
    y, exposure = (
        np.bincount(cell, each).astype(float) for each in (survey.value, survey.exposure)
    )
    if family.censored:
        y = np.sqrt(np.maximum(y, 0) / exposure)
    elif family.scale != "mean":
        floor = y[y > 0].min(initial=1.0)
        y = np.log(np.maximum(y + 0.5 * family.discrete, 0.5 * floor) / exposure)
    else:
        y = y / exposure
    y -= group_means(site, y)
    shared = group_means(day, y)
    dates, first = np.unique(day, return_index=True)

    covariates, cycles = ["intercept", "site"], []
    length = seconds(window.period)
    if length < DAY and len(dates) >= 3 and _daily(survey, middle.utcoffset() or timedelta()):
        # These know the kinds of day too.
        covariates += ["hour", "site:hour"]
        cycles.append("daily")
    elif length <= DAY and _weekly(dates, shared[first]):
        covariates.append("weekday")
        cycles.append("weekly")
        own = [_weekly(day[site == s], (y - shared)[site == s]) for s in np.unique(site)[:200]]
        if np.mean(own) > 0.25:
            covariates.append("site:weekday")
    if _yearly(dates, shared[first]):
        covariates.append("season")
        cycles.append("yearly")
    why = f"Site levels, and the {' and '.join(cycles)} cycle seen."
    return {"model.covariates": Choice(covariates, why)} if cycles else {}


def _daily(survey: Survey, offset: timedelta) -> bool:
    """An F test of the hour, on the network's mean rank at each hour of each day."""
    hours = (survey.time + offset.total_seconds()) // 3600
    ranks = np.unique(survey.value / survey.exposure, return_inverse=True)[1].astype(float)
    ranks -= group_means(survey.site, ranks)
    each, first = np.unique(hours, return_index=True)
    means = group_means(hours, ranks)[first]
    means -= group_means(each // 24, means)
    fitted, kinds = group_means(each % 24, means), len(np.unique(each % 24))
    if not 1 < kinds <= len(each) / 2:
        return False
    between, within = np.var(fitted) / (kinds - 1), np.var(means - fitted) / (len(each) - kinds)
    return bool(between > _CLEAR_F_RATIO * within + 1e-20)


def _weekly(days: NDArray[np.int_], values: Floats) -> bool:
    """An F test of the day of the week, on each day's distance from the week around it."""
    whole_week = days[6:] - days[:-6] == 6
    if len(days) < 27 or whole_week.sum() < 21:
        return False
    residuals = (values[3:-3] - np.convolve(values, np.ones(7) / 7, "valid"))[whole_week]
    fitted = group_means(days[3:-3][whole_week] % 7, residuals)
    between, within = np.var(fitted) / 6, np.var(residuals - fitted) / (len(residuals) - 7)
    return bool(between > _CLEAR_F_RATIO * within + 1e-20)


def _yearly(days: NDArray[np.int_], values: Floats) -> bool:
    """Whether, over two years or more, one annual wave explains a good part of the variance."""
    if len(days) < 24 or np.ptp(days[1:-1]) < 1.9 * _YEAR:
        return False
    angle = 2 * np.pi * days / _YEAR
    waves = np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])
    fitted = waves @ np.linalg.lstsq(waves, values)[0]
    return bool(np.var(fitted) > 0.25 * np.var(values) + 1e-20)
