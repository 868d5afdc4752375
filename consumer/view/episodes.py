"""Alerts as a page shows them: each from its first period to its last, and their clusters."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

from consumer.view.history import History
from consumer.view.periods import OpenAlert
from schemas.messages.alert import Alert, Cluster


def episodes(history: History, events: Iterable[Alert]) -> dict[str, list[dict[str, Any]]]:
    """Estimates say when each alert was open. Events, where there are any, tell its story."""
    starts = [period.start for period in history.periods]
    found: dict[OpenAlert, dict[str, Any]] = {}

    def note(alert: OpenAlert, period: int) -> dict[str, Any]:
        site, since = history.rows[alert.site], alert.since.isoformat()
        new = {"site": site, "kind": alert.kind, "since": since, "first": period, "last": period}
        return found.setdefault(alert, new)

    for index, period in enumerate(history.periods):
        for alert in period.alerts:
            if alert.site in history.rows:
                note(alert, index).update(last=index, open=period is history.periods[-1])

    clusters: dict[str, Cluster] = {}
    drawn = {start: index for index, start in enumerate(starts)}
    for event in events:
        alert = OpenAlert(event.site, event.kind, event.since)
        if event.since in drawn and event.site in history.rows:
            # No estimate lists an alert that the close of its period, or a revision, took back.
            note(alert, drawn[event.since])
        if (known := found.get(alert)) is None:
            continue
        known[event.event] = event.message
        if event.event == "raised":
            known |= _circumstances(event)
            if event.change:
                known["onsetPeriod"] = max(bisect_right(starts, event.change.onset) - 1, 0)
        if cluster := event.cluster:
            known["cluster"] = cluster.id
            if cluster.open >= clusters.get(cluster.id, cluster).open:
                clusters[cluster.id] = cluster
    return {"alerts": list(found.values()), "clusters": list(map(_told, clusters.values()))}


def _circumstances(event: Alert) -> dict[str, Any]:
    change = event.change
    found = {
        "asOf": event.as_of and event.as_of.isoformat(),
        "revision": event.revision,
        "onset": change and change.onset.isoformat(),
        "change": change and (change.scale, change.size, change.lower, change.upper),
    }
    return {name: value for name, value in found.items() if value}


def _told(cluster: Cluster) -> dict[str, Any]:
    """A cluster as it was described at its largest."""
    onset = cluster.onset.isoformat()
    return {"id": cluster.id, "onset": onset, "reach": cluster.reach, "message": cluster.message}
