"""From the rules' verdicts to events: each alert is raised once, and cleared once."""

from collections import defaultdict
from datetime import UTC, datetime
from math import isfinite, nan
from typing import Literal, get_args

import numpy as np
from msgspec import structs

from consumer.ingest.measures import COUNTING
from consumer.pipeline.alerts.discord import discord, nearest_neighbours
from consumer.pipeline.alerts.level import level
from consumer.pipeline.alerts.rule import Habits, Seen, Verdict
from consumer.pipeline.alerts.sentences import sentence
from consumer.pipeline.alerts.silence import silence
from consumer.pipeline.alerts.state import AlertState, Open
from consumer.pipeline.alerts.surprise import surprise
from consumer.pipeline.estimation.model import model_of, thresholds_of
from filtercore.engine import Forecast
from filtercore.model.families import family_of
from schemas.messages.alert import Alert, Kind
from schemas.messages.estimate import Estimate
from schemas.network import Network

_SILENT = (nan, 0.0, nan, nan, *(nan,) * len(Forecast._fields))


class Watcher:
    """Watches one network's estimates. It holds constants: what changes is in an `AlertState`."""

    def __init__(self, network: Network) -> None:
        self._settings = network.settings.alerts
        self._ids = network.sites.ids
        self._rows = {site: row for row, site in enumerate(self._ids)}
        self._names = dict(zip(self._ids, network.sites.names, strict=True))
        model = model_of(network)
        self._family, self._neighbours = family_of(model), nearest_neighbours(model)
        thresholds = thresholds_of(network)
        self._thresholds = np.full(len(self._ids), nan) if thresholds is None else thresholds
        self._counting = model.family in COUNTING
        self._floor = self._settings.min_count if self._counting else -np.inf

    def step(self, watch: AlertState, estimate: Estimate) -> tuple[AlertState, tuple[Alert, ...]]:
        """Take in the next estimate, and give the events that it causes."""
        if not (self._settings.kinds or watch.open):
            return AlertState(), ()
        habits: Habits = defaultdict(lambda: np.zeros(len(self._ids)))
        habits.update((name, np.array(values)) for name, values in watch.habits.items())
        seen = self._seen(estimate, watch)
        verdicts = self._verdicts(seen, habits)

        still_open, events = [], []
        for each in watch.open:
            alert, row = each.raised, self._rows.get(each.raised.site)
            verdict = verdicts.get(alert.kind)
            if row is None or verdict is None or self._lost_threshold(alert.kind, row):
                events.append(self._event(estimate, "cleared", alert.kind, alert.site, alert.since))
                continue
            calm = each.calm
            if verdict.judged[row]:
                calm = calm + 1 if verdict.calm[row] else 0
            if calm < verdict.clear_after:
                still_open.append(Open(alert, calm))
            else:
                events.append(
                    self._event(estimate, "cleared", alert.kind, alert.site, alert.since, verdict)
                )
        for kind, verdict in verdicts.items():
            for row in np.flatnonzero(verdict.alarming & ~seen.open[kind]).tolist():
                site = self._ids[row]
                events.append(self._event(estimate, "raised", kind, site, estimate.start, verdict))
                still_open.append(Open(events[-1]))
        learnt = {name: habits[name].tolist() for name in sorted(habits)}
        return AlertState(tuple(still_open), learnt), tuple(events)

    def retrace(self, watch: AlertState, published: Estimate) -> AlertState:
        """Take in an estimate whose events are already out.

        If the sites or settings have changed since, the alerts that it lists prevail: they are the
        ones that readers wait to see cleared.
        """
        after, _ = self.step(watch, published)
        listed = {
            _identity(published.network, site.site, kind, since): (kind, site.site, since)
            for site in published.sites
            for kind, since in (site.alerts or {}).items()
        }
        known = {each.raised.id: each for each in (*watch.open, *after.open)}
        kept = [each for identity, each in known.items() if identity in listed]
        kept += [
            Open(self._event(published, "raised", *alert))
            for identity, alert in listed.items()
            if identity not in known
        ]
        return AlertState(tuple(kept), after.habits)

    def _verdicts(self, seen: Seen, habits: Habits) -> dict[Kind, Verdict]:
        settings, floor = self._settings, self._floor
        # The rules that can be fooled by chance share the allowance of false alarms.
        quarter = settings.false_alarms / 4
        rise, fall = surprise(seen, habits, settings, 2 * quarter, floor, self._family)
        verdicts: dict[Kind, Verdict] = {
            "level": level(seen, self._thresholds, settings),
            "rise": rise,
            "fall": fall,
            "silent": silence(seen, habits, settings, quarter),
            "discord": discord(
                seen, habits, settings, quarter, floor, self._family, self._neighbours
            ),
        }
        return {kind: verdict for kind, verdict in verdicts.items() if kind in settings.kinds}

    def _seen(self, estimate: Estimate, watch: AlertState) -> Seen:
        found = {
            site.site: (
                site.y,
                site.exposure,
                site.rate.mean,
                site.exceedance,
                *(structs.astuple(site.forecast) if site.forecast else _SILENT[4:]),
            )
            for site in estimate.sites
        }
        columns = np.array([found.get(site, _SILENT) for site in self._ids], dtype=float).T
        is_open = {kind: np.zeros(len(self._ids), dtype=bool) for kind in get_args(Kind)}
        for alert in watch.open_alerts():
            if alert.site in self._rows:
                is_open[alert.kind][self._rows[alert.site]] = True
        y, exposure, rate, exceedance, *forecast = columns
        return Seen(
            y,
            exposure,
            rate,
            exceedance,
            Forecast(*forecast),
            estimate.interval,
            is_open,
            self._counting,
        )

    def _lost_threshold(self, kind: Kind, row: int) -> bool:
        return kind == "level" and not isfinite(self._thresholds[row])

    def _event(
        self,
        estimate: Estimate,
        event: Literal["raised", "cleared"],
        kind: Kind,
        site: str,
        since: datetime,
        verdict: Verdict | None = None,
    ) -> Alert:
        """With no verdict, the event is the work of a change to the network file."""
        name, numbers = self._names.get(site) or site, {}
        if verdict is not None:
            row = self._rows[site]
            numbers = {key: float(x[row]) for key, x in verdict.numbers.items()}
            message = sentence(verdict, event, row, name)
        elif event == "raised":
            message = f"{name} has a {kind} alert from before the network file changed."
        else:
            message = f"{name} is no longer watched for {kind} alerts."
        return Alert(
            network=estimate.network,
            id=_identity(estimate.network, site, kind, since),
            event=event,
            kind=kind,
            site=site,
            since=since,
            step=estimate.step,
            start=estimate.start,
            end=estimate.end,
            numbers={key: x for key, x in numbers.items() if isfinite(x)},
            message=message,
        )


def _identity(network: str, site: str, kind: Kind, since: datetime) -> str:
    return f"{network}/{kind}/{since.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}/{site}"
