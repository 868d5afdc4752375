"""Provisional estimates and early alerts, from the slots of a period that is still open."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from math import ceil

import numpy as np

from consumer.pipeline.alerts.state import AlertState, Open
from consumer.pipeline.alerts.watcher import Watcher, with_alerts
from consumer.pipeline.estimation.memory import Memory
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod
from filtercore import engine
from filtercore.detection.change import SIDES
from filtercore.detection.detector import Statistics
from filtercore.detection.residuals import spread_of
from filtercore.numerics.arrays import Floats
from filtercore.within import outlook
from filtercore.within.course import Course
from filtercore.within.learning import learnt
from filtercore.within.profile import Profile, Slots
from schemas.durations import months, seconds
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.network import Network
from schemas.settings.window import DAY

_SATURDAY = 5


class Looker:
    """Looks at one network's open periods. A look is a function of its arguments alone."""

    def __init__(self, network: Network, watcher: Watcher) -> None:
        window = network.settings.window
        self._calendar, self._watcher, self._criteria = Calendar(window), watcher, watcher.criteria
        self._sites, self._interval = len(network.sites.ids), network.settings.estimates.interval
        self._cut = seconds(window.provisional or window.period)
        longest = 31 * DAY * (months(window.period) or 0) or self._calendar.length
        self._columns = ceil(longest / self._cut)
        self._kept: tuple[engine.State, bytes, tuple[Floats, Floats]] | None = None

    def learn(
        self, stored: Statistics, period: ClosedPeriod, estimate: Estimate, alerts: AlertState
    ) -> Statistics:
        """The profile after a closed period, from its estimate."""
        if period.slots is None or not period.exposure.any():
            return stored
        seen = self._watcher.evidence(estimate, alerts.open_alerts())
        profile = Profile.of(stored, self._sites, self._columns)
        return learnt(profile, self._slots(period), seen, self._criteria)._asdict()

    def look(
        self,
        filter_: engine.Engine,
        memory: Memory,
        period: ClosedPeriod,
        data: engine.Period,
        message: Callable[[engine.Estimate], Estimate],
    ) -> tuple[Estimate, tuple[Alert, ...]]:
        """The provisional estimate, as `message` writes it, and the alerts that it raises."""
        family, slots = self._criteria.family, self._slots(period)
        state, alerts = memory.state, memory.alerts
        profile = Profile.of(memory.profile, self._sites, self._columns)
        course = Course(profile, slots, *self._forecast(filter_, state, profile, data), family)
        y, exposure, sd = (each[:, -1] for each in course.completed())
        # The filter estimates a site that has not reported yet from its neighbours.
        heard = data.exposure > 0
        y, exposure = outlook.possible(y, np.where(heard, exposure, 0), family)
        found = filter_.look(state, data._replace(y=y, exposure=exposure))
        sd = np.where(heard, sd, np.nan)
        field = outlook.widened(found.sites, sd, profile, slots, self._criteria, self._interval)
        estimate = message(replace(found, sites=field, forecast=None, ahead={}))

        def onset(count: int) -> datetime:
            elapsed = (slots.y.shape[1] - count) * self._cut
            return self._calendar.stamp(estimate.start.timestamp() + elapsed)

        watcher = self._watcher
        seen = watcher.evidence(estimate, alerts.open_alerts())
        # The end of a recent change looks like a new one, which only the close can tell apart.
        due = alerts.figures().get("return_due", np.zeros(self._sites))
        verdicts = outlook.verdicts(course, profile, slots, seen, self._criteria, watcher.budget)
        for kind, side in SIDES.items():
            is_return = side * due > 0
            verdicts[kind] = verdicts[kind]._replace(alarming=verdicts[kind].alarming & ~is_return)
        raised = watcher.raised(verdicts, seen, estimate, alerts.open, onset)
        after = AlertState((*alerts.open, *map(Open, raised)))
        return with_alerts(estimate, after), tuple(raised)

    def _forecast(
        self, filter_: engine.Engine, state: engine.State, profile: Profile, data: engine.Period
    ) -> tuple[Floats, Floats]:
        """The mean and variance of the period's x, given earlier periods and its usual exposure.

        It takes a step of the filter, so it is kept for the period's other looks.
        """
        family, varying = (
            self._criteria.family,
            b"" if data.varying is None else data.varying.tobytes(),
        )
        if self._kept is None or self._kept[0] is not state or self._kept[1] != varying:
            usual = profile.exposure.sum(axis=1)
            y, exposure = outlook.possible(usual * family.rate(profile.latest), usual, family)
            period = data._replace(y=y, exposure=exposure)
            forecast = filter_.step(state, period)[1].forecast if exposure.any() else None
            level = variance = np.full(self._sites, np.nan)
            if forecast is not None:
                _, variance, _, level = spread_of(forecast, exposure, self._interval, family)
            self._kept = state, varying, (level, variance)
        return self._kept[2]

    def _slots(self, period: ClosedPeriod) -> Slots:
        """The period's slots. In a period of whole days, they line up by the local clock."""
        assert period.slots is not None
        calendar = self._calendar
        start, end = calendar.start(period.number), calendar.start(period.number + 1)
        times, first = np.arange(start, end, self._cut), calendar.local(start)
        clock = times - start
        if calendar.length >= DAY and (end - start) % DAY:
            wall = [calendar.local(each).replace(tzinfo=None) for each in (start, *times.tolist())]
            clock = np.array([(each - wall[0]).total_seconds() for each in wall[1:]])
        columns = np.clip(np.round(clock / self._cut).astype(int), 0, self._columns - 1)
        is_weekend = calendar.length <= DAY and first.weekday() >= _SATURDAY
        y, exposure = period.slots.transpose(0, 2, 1)
        return Slots(*self._criteria.family.saturated(y, exposure), columns, int(is_weekend))
