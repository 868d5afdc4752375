"""What the times of the readings suggest for `[window]`."""

from datetime import datetime, timedelta
from math import ceil
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from consumer.ingest.draft.document import Choice, Choices
from consumer.ingest.draft.survey import Survey, spoken
from schemas.durations import MONTH, months, seconds
from schemas.settings import Settings
from schemas.settings.window import DAY, Weekday

_SHORT_PERIODS = ("1d", "1h", "15m", "1m")
_FEWEST_PERIODS = 7
_LATE_PERIODS = 3


def choose_period(survey: Survey, settings: Settings) -> Choices:
    """No shorter than most sites' gap, and a day wherever that leaves enough periods."""
    gap = survey.usual_gap
    if not gap and settings.input.kind != "event" and not settings.discovery.cell:
        return {}
    span = float(np.ptp(np.quantile(survey.time, [0.005, 0.995], method="nearest")))
    why = f"A site reports about every {spoken(gap)}."
    if settings.input.kind == "event" or settings.discovery.cell:
        # Such readings keep no schedule, so only the precision of their times is a limit.
        steps = np.diff(np.unique(survey.time))
        gap, why = float(steps.min()) if len(steps) else DAY, ""
    if count := _months_apart(survey, gap):
        period = f"{count}mo"
    elif gap > 0.75 * DAY:
        days = round(gap / DAY)
        period = f"{days}d" if days % 7 else f"{days // 7}w"
    else:
        allowed = [each for each in _SHORT_PERIODS if seconds(each) >= 0.9 * gap]
        enough = (each for each in allowed if span >= (_FEWEST_PERIODS - 1) * seconds(each))
        period = next(enough, allowed[-1])
    return {"window.period": Choice(period, f"The span of one estimate. {why}".strip())}


def fit_period(survey: Survey, settings: Settings, stamps: object) -> Choices:
    """The settings that go with the period. `stamps` is the value of `input.files.stamps`."""
    return _week_start(survey, settings, stamps) | _max_gap(survey, settings)


def looks_and_lateness(survey: Survey, settings: Settings) -> Choices:
    """Provisional estimates if sites report many times in a period, and room for late readings."""
    period, choices = settings.window.period, {}
    length, gap = seconds(period), survey.usual_gap
    for look in ("1h", "6h", "1d"):
        part = seconds(look)
        if 0 < 0.9 * gap <= part and 4 <= length / part <= 31 and not length % part:
            why = "Estimate and alert this often within the open period."
            choices["window.provisional"] = Choice(look, why)
            break
    if not months(period) and length <= 7 * DAY:
        late = _LATE_PERIODS * length
        unit = next(unit for unit in "wdhms" if not late % seconds(f"1{unit}"))
        why = "A reading this late is still counted, and its period revised."
        choices["window.lateness"] = Choice(f"{late / seconds(f'1{unit}'):.0f}{unit}", why)
    return choices


def _months_apart(survey: Survey, gap: float) -> int:
    """Calendar months differ in length, where 4 weeks or 30 days do not."""
    count = round(gap / MONTH)
    if count not in (1, 2, 3, 4, 6, 12) or abs(gap - count * MONTH) > 4 * DAY:
        return 0
    days = np.round(survey.gaps[np.abs(survey.gaps - count * MONTH) < 5 * DAY] / DAY)
    is_fixed = len(np.unique(survey.time)) > 4 and np.mean(days == np.median(days)) > 0.9
    return 0 if is_fixed and np.median(days) != 365 else count


def _week_start(survey: Survey, settings: Settings, stamps: object) -> Choices:
    if seconds(settings.window.period) % (7 * DAY):
        return {}
    middle = datetime.fromtimestamp(np.median(survey.time), ZoneInfo(settings.window.timezone))
    local = survey.time + (middle.utcoffset() or timedelta()).total_seconds()
    # The clocks' change moves a midnight by an hour, and an end is dated just before one.
    days = (
        local + (-3601 if stamps == "end" and np.median(local % DAY) > DAY / 2 else 3601)
    ) // DAY
    counts = np.bincount((days.astype(int) + 3) % 7, minlength=7)
    first = (int(counts.argmax()) + (stamps == "end")) % 7
    if counts.max() < 0.9 * counts.sum() or first == 0:
        return {}
    why = f"The readings' weeks {'end the day before' if stamps == 'end' else 'start on it'}."
    return {"window.week_start": Choice(get_args(Weekday)[first], why)}


def _max_gap(survey: Survey, settings: Settings) -> Choices:
    """Room for the longest pause with enough readings on both sides, which a bad clock lacks."""
    times, counts = np.unique(survey.time, return_counts=True)
    before = counts.cumsum()[:-1] / counts.sum()
    pauses = np.diff(times)[(before >= 0.05) & (before <= 0.95)]
    longest = float(pauses.max(initial=0)) + seconds(settings.window.period)
    if longest <= seconds(settings.window.max_gap):
        return {}
    why = f"The readings pause for up to {spoken(pauses.max(initial=0))}, and then go on."
    return {"window.max_gap": Choice(f"{ceil(1.5 * longest / DAY)}d", why)}
