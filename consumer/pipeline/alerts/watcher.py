"""From the rules' verdicts to events: each alert is raised once, and cleared once."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from math import isfinite, nan

import numpy as np
from msgspec import structs

from consumer.pipeline.alerts.rules import RULES
from consumer.pipeline.alerts.state import AlertState, Open
from consumer.pipeline.estimation.model import model_of, thresholds_of
from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict
from filtercore.detection.discord import nearest_neighbours
from filtercore.engine import Forecast
from filtercore.model.families import family_of
from filtercore.numerics.arrays import Mask
from schemas.messages.alert import Alert, Event, Kind
from schemas.messages.estimate import Estimate
from schemas.network import Network

_SILENT = (nan, 0.0, nan, nan, *(nan,) * len(Forecast._fields))


class Watcher:
    """Watches one network's estimates. It holds constants: what changes is in an `AlertState`."""

    def __init__(self, network: Network) -> None:
        settings, model, self._ids = network.settings.alerts, model_of(network), network.sites.ids
        if unknown := sorted(set(settings.kinds) - RULES.keys()):
            raise ValueError(f"the table of alert rules has no entry for {', '.join(unknown)}")
        self._kinds = [kind for kind in RULES if kind in settings.kinds]
        self._rows = {site: row for row, site in enumerate(self._ids)}
        self._names = dict(zip(self._ids, network.sites.names, strict=True))
        self._counting, thresholds = family_of(model).discrete, thresholds_of(network)
        self._criteria = Criteria(
            family_of(model),
            nearest_neighbours(model),
            np.full(len(self._ids), nan) if thresholds is None else thresholds,
            settings.min_count if self._counting else -np.inf,
            *(settings.probability, settings.warm_up, settings.silent_after, settings.clear_after),
        )
        shares = Counter(rule.detector for rule in RULES.values() if rule.by_chance)
        share = settings.false_alarms / shares.total()
        self._budgets = {rule.detector: shares[rule.detector] * share for rule in RULES.values()}

    def step(self, state: AlertState, estimate: Estimate) -> tuple[AlertState, tuple[Alert, ...]]:
        """Take in the next estimate, and give the events that it causes."""
        if not (self._kinds or state.open):
            return AlertState(), ()
        past: Statistics = defaultdict(lambda: np.zeros(len(self._ids)))
        past.update((name, np.array(values)) for name, values in state.statistics.items())
        seen = self._evidence(estimate, state)
        verdicts: dict[str, Verdict] = {}
        for detector, budget in self._budgets.items():
            verdicts |= detector(seen, past, self._criteria, budget)

        def announce(event: Event, kind: Kind, row: int, since: datetime) -> Alert:
            verdict, site = verdicts[kind], self._ids[row]
            text = RULES[kind].sentence(event, verdict, seen, row, self._name(site), self._counting)
            numbers = {key: float(x[row]) for key, x in verdict.numbers.items() if isfinite(x[row])}
            return _alert(estimate, event, kind, site, since, text, numbers)

        still_open, events = [], []
        for each in state.open:
            kind, site, since = each.raised.kind, each.raised.site, each.raised.since
            verdict, row, calm = verdicts[kind], self._rows.get(site), each.calm
            watched = verdict.watched
            if row is None or kind not in self._kinds or not (watched is None or watched[row]):
                text = f"{self._name(site)} is no longer watched for {kind} alerts."
                events.append(_alert(estimate, "cleared", kind, site, since, text, {}))
                continue
            if verdict.judged[row]:
                calm = calm + 1 if verdict.calm[row] else 0
            if calm < (RULES[kind].clear_after or self._criteria.clear_after):
                still_open.append(Open(each.raised, calm))
            else:
                events.append(announce("cleared", kind, row, since))
        for kind in self._kinds:
            for row in np.flatnonzero(verdicts[kind].alarming & ~seen.open[kind]).tolist():
                events.append(announce("raised", kind, row, estimate.start))
                still_open.append(Open(events[-1]))
        learnt = {name: past[name].tolist() for name in sorted(past)}
        return AlertState(tuple(still_open), learnt), tuple(events)

    def retrace(self, state: AlertState, published: Estimate) -> AlertState:
        """Take in an estimate whose events are already out.

        If the sites or settings have changed since, the alerts that it lists prevail: they are the
        ones that readers wait to see cleared.
        """
        after, _ = self.step(state, published)
        listed = {}
        for site in published.sites:
            for kind, since in (site.alerts or {}).items():
                name = self._name(site.site)
                text = f"{name} has a {kind} alert from before the network file changed."
                alert = _alert(published, "raised", kind, site.site, since, text, {})
                listed[alert.id] = Open(alert)
        known = {each.raised.id: each for each in (*state.open, *after.open)}
        kept = [known.get(key, each) for key, each in (known | listed).items() if key in listed]
        return AlertState(tuple(kept), after.statistics)

    def _evidence(self, estimate: Estimate, state: AlertState) -> Evidence:
        found: dict[str, tuple[float | None, ...]] = {}
        for site in estimate.sites:
            predicted = structs.astuple(site.forecast) if site.forecast else _SILENT[4:]
            found[site.site] = (site.y, site.exposure, site.rate.mean, site.exceedance, *predicted)
        columns = np.array([found.get(site, _SILENT) for site in self._ids], dtype=float).T
        is_open: dict[str, Mask] = {kind: np.zeros(len(self._ids), dtype=bool) for kind in RULES}
        for alert in state.open_alerts():
            if alert.site in self._rows:
                is_open[alert.kind][self._rows[alert.site]] = True
        y, exposure, rate, above, *forecast = columns
        return Evidence(y, exposure, rate, above, Forecast(*forecast), estimate.interval, is_open)

    def _name(self, site: str) -> str:
        return self._names.get(site) or site


def _alert(
    estimate: Estimate,
    event: Event,
    kind: Kind,
    site: str,
    since: datetime,
    message: str,
    numbers: dict[str, float],
) -> Alert:
    return Alert(
        network=estimate.network,
        id=f"{estimate.network}/{kind}/{since.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}/{site}",
        event=event,
        kind=kind,
        site=site,
        since=since,
        step=estimate.step,
        start=estimate.start,
        end=estimate.end,
        numbers=numbers,
        message=message,
    )
