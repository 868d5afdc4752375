"""From the rules' verdicts to events: each alert is raised once, and cleared once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from math import nan
from operator import attrgetter

import numpy as np
from msgspec import structs

from consumer.pipeline.alerts.clusters import Clusters
from consumer.pipeline.alerts.events import Writer
from consumer.pipeline.alerts.rules import RULES
from consumer.pipeline.alerts.state import AlertState, Open
from consumer.pipeline.estimation.model import model_of, thresholds_of
from consumer.pipeline.windows.calendar import Calendar
from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict
from filtercore.detection.zones import Zones
from filtercore.engine import Forecast
from filtercore.model.families import family_of
from filtercore.numerics.arrays import Mask
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.messages.estimate import Forecast as Predicted
from schemas.network import Network

_OF_SITES = ("y", "exposure", "rate.mean", "exceedance")
_UNKNOWN = Predicted(*[nan] * len(Forecast._fields))
_AT_CLOSE = 0.5
"""With looks, the share of the allowance for rises and falls that the closed period keeps."""


class Watcher:
    """Watches one network's estimates. It holds constants: what changes is in an `AlertState`."""

    def __init__(self, network: Network) -> None:
        settings, model, self._ids = network.settings.alerts, model_of(network), network.sites.ids
        if unknown := sorted(set(settings.kinds) - RULES.keys()):
            raise ValueError(f"the table of alert rules has no entry for {', '.join(unknown)}")
        self._kinds = [kind for kind in RULES if kind in settings.kinds]
        self._rows = {site: row for row, site in enumerate(self._ids)}
        names = zip(self._ids, network.sites.names, strict=True)
        self._names = {site: name or site for site, name in names}
        self._calendar = Calendar(network.settings.window)
        family, thresholds, zones = family_of(model), thresholds_of(network), Zones(model.sites)
        self.criteria = Criteria(
            family,
            zones,
            np.full(len(self._ids), nan) if thresholds is None else thresholds,
            settings.min_count if family.discrete else -np.inf,
            _AT_CLOSE if network.settings.window.provisional else 1.0,
            *(settings.probability, settings.warm_up, settings.silent_after, settings.clear_after),
        )
        self.budget = settings.false_alarms / max(sum(RULES[k].by_chance for k in self._kinds), 1)
        """Each kind's share of `alerts.false_alarms`."""
        patience = timedelta(seconds=self._calendar.length * settings.clear_after)
        self._clusters = Clusters(model.sites, zones, self._names, patience)

    def step(self, state: AlertState, estimate: Estimate) -> tuple[AlertState, tuple[Alert, ...]]:
        """Take in the next estimate, and give the events that it causes."""
        if not (self._kinds or state.open):
            return AlertState(), ()
        past: Statistics = defaultdict(lambda: np.zeros(len(self._ids)), state.figures())
        # The detectors judge a period as if nobody had looked at it, so a refit needs no looks.
        earlier = (alert for alert in state.open_alerts() if alert.since != estimate.start)
        seen = self.evidence(estimate, earlier)
        verdicts: dict[str, Verdict] = {}
        for detector in dict.fromkeys(rule.detector for rule in RULES.values()):
            verdicts |= detector(seen, past, self.criteria, self.budget)

        writer, before = self._writer(estimate), self._ordered(state.open)
        outcomes = [self._followed(each, verdicts, seen, writer) for each in before]
        kept = [each for each in outcomes if isinstance(each, Open)]
        ended = [each for each in outcomes if isinstance(each, Alert)]
        cleared = self._clusters.cleared(ended, [each.raised for each in before]) if ended else []

        def onset(periods: int) -> datetime:
            number = self._calendar.index(estimate.start.timestamp()) + 1 - periods
            return self._calendar.stamp(self._calendar.start(number))

        raised = self.raised(verdicts, seen, estimate, kept, onset)
        after = self._ordered([*kept, *map(Open, raised)])
        return AlertState.of(after, past), (*cleared, *raised)

    def raised(
        self,
        verdicts: Mapping[str, Verdict],
        seen: Evidence,
        estimate: Estimate,
        standing: Sequence[Open],
        onset: Callable[[int], datetime],
    ) -> list[Alert]:
        """The new alerts. `onset` gives the start of the last so many periods, or slots."""
        writer, events = self._writer(estimate), []
        others = [each.raised for each in self._ordered(standing) if each.raised.site in self._rows]
        is_open = self._masks(others)
        for kind in (kind for kind in self._kinds if kind in verdicts):
            verdict, found = verdicts[kind], verdicts[kind].findings
            rows = np.flatnonzero(verdict.alarming & ~seen.open[kind] & ~is_open[kind]).tolist()
            alerts = []
            for row in rows:
                alert = writer.plain("raised", kind, self._ids[row], estimate.start, "")
                alert = writer.explained(alert, verdict, seen, row)
                alerts.append(writer.changed(alert, found, row, onset) if found else alert)
            if alerts and found:
                alerts = self._clusters.gathered(alerts, found.group[rows].tolist(), others)
            events += alerts
        return events

    def retrace(self, state: AlertState, published: Estimate, refitted: Estimate) -> AlertState:
        """Take in an estimate whose events are already out.

        The alerts that it lists prevail, since readers wait to see those cleared. They differ from
        this watcher's where a look raised them, or the sites or settings have changed since.
        What is usual is learnt from `refitted`, since the model or the release may be another now.
        """
        after, _ = self.step(state, refitted)
        known = {(each.raised.site, each.raised.kind): each for each in (*state.open, *after.open)}
        members, writer = AlertState(tuple(known.values())).memberships(), self._writer(published)
        kept = []
        for site in published.sites:
            for kind, since in (site.alerts or {}).items():
                own, member = known.get((site.site, kind)), (site.changes or {}).get(kind)
                if own is None or own.raised.since != since:
                    own = Open(writer.listed(kind, site.site, since, member))
                elif members.get(site.site, {}).get(kind) != member:
                    own = Open(writer.listed(kind, site.site, since, member), own.calm)
                kept.append(own)
        return structs.replace(after, open=self._ordered(kept))

    def evidence(self, estimate: Estimate, standing: Iterable[Alert]) -> Evidence:
        """An estimate as arrays, in the order of the network's sites."""
        sites = [site for site in estimate.sites if site.site in self._rows]
        forecasts = [site.forecast or _UNKNOWN for site in sites]
        columns = np.full((len(_OF_SITES) + len(Forecast._fields), len(self._ids)), nan)
        columns[_OF_SITES.index("exposure")] = 0
        # Column by column, since a tuple for each of many sites keeps the collector busy.
        columns[:, [self._rows[site.site] for site in sites]] = [
            *(list(map(attrgetter(name), sites)) for name in _OF_SITES),
            *(list(map(attrgetter(name), forecasts)) for name in Forecast._fields),
        ]
        y, exposure, rate, above, *forecast = columns
        dynamics = estimate.parameters.alpha.mean, estimate.parameters.sigma2.mean
        is_open, interval = self._masks(standing), estimate.interval
        return Evidence(y, exposure, rate, above, Forecast(*forecast), interval, is_open, *dynamics)

    def _followed(
        self, each: Open, verdicts: Mapping[str, Verdict], seen: Evidence, writer: Writer
    ) -> Open | Alert:
        """An open alert after one more period, or the event that clears it."""
        kind, site, since = each.raised.kind, each.raised.site, each.raised.since
        verdict, row, calm = verdicts[kind], self._rows.get(site), each.calm
        watched = verdict.watched
        if row is None or kind not in self._kinds or not (watched is None or watched[row]):
            text = f"{{site}} is no longer watched for {kind} alerts."
            return writer.plain("cleared", kind, site, since, text)
        if since == writer.estimate.start:
            if verdict.alarming[row] or not verdict.calm[row]:
                return each
            text = f"The whole period does not bear out the early {kind} alert at {{site}}."
        else:
            if verdict.judged[row]:
                calm = calm + 1 if verdict.calm[row] else 0
            if calm < (RULES[kind].clear_after or self.criteria.clear_after):
                return Open(each.raised, calm)
            text = ""
        event = writer.plain("cleared", kind, site, since, text)
        return writer.explained(event, verdict, seen, row)

    def _ordered(self, alerts: Iterable[Open]) -> tuple[Open, ...]:
        """In an order that does not depend on whether a look raised them."""
        ranks = {kind: rank for rank, kind in enumerate(RULES)}

        def key(each: Open) -> tuple[datetime, int, int, str]:
            alert = each.raised
            return alert.since, ranks[alert.kind], self._rows.get(alert.site, -1), alert.site

        return tuple(sorted(alerts, key=key))

    def _masks(self, alerts: Iterable[Alert]) -> dict[str, Mask]:
        masks: dict[str, Mask] = {kind: np.zeros(len(self._ids), dtype=bool) for kind in RULES}
        for alert in alerts:
            if alert.site in self._rows:
                masks[alert.kind][self._rows[alert.site]] = True
        return masks

    def _writer(self, estimate: Estimate) -> Writer:
        return Writer(estimate, self.criteria.family, self._names)


def with_alerts(estimate: Estimate, state: AlertState) -> Estimate:
    """The estimate, with each site's open alerts listed."""
    if not (is_open := state.by_site()):
        return estimate
    members = state.memberships()
    sites = [
        structs.replace(site, alerts=is_open[site.site], changes=members.get(site.site))
        if site.site in is_open
        else site
        for site in estimate.sites
    ]
    return structs.replace(estimate, sites=sites)
