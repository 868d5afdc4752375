"""Alerts as a page shows them: each from its first period to its last, and their clusters."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from consumer.view.history import History
from consumer.view.periods import OpenAlert
from schemas.messages.alert import Alert, Cluster


def episodes(history: History, events: Iterable[Alert]) -> dict[str, list[dict[str, Any]]]:
    """Estimates say when each alert was open, and in which cluster. Any events tell its story."""
    starts = [period.start for period in history.periods]
    found: dict[OpenAlert, dict[str, Any]] = {}

    def note(alert: OpenAlert, period: int) -> dict[str, Any]:
        site, since = history.rows[alert.site], alert.since.isoformat()
        new = {"site": site, "kind": alert.kind, "since": since, "first": period, "last": period}
        return found.setdefault(alert, new)

    # By id: each cluster's earliest onset, and how it was described at its largest.
    onsets: dict[str, datetime] = {}
    told: dict[str, Cluster] = {}

    def join(known: dict[str, Any], cluster: str, onset: datetime) -> None:
        period = max(bisect_right(starts, onset) - 1, 0)
        known.update(cluster=cluster, onset=onset.isoformat(), onsetPeriod=period)
        onsets[cluster] = min(onset, onsets.get(cluster, onset))

    for index, period in enumerate(history.periods):
        for alert, member in period.alerts.items():
            if alert.site in history.rows:
                known = note(alert, index)
                known.update(last=index, open=period is history.periods[-1])
                if member:
                    join(known, member.cluster, member.onset)

    drawn = {start: index for index, start in enumerate(starts)}
    for event in events:
        alert, cluster = OpenAlert(event.site, event.kind, event.since), event.cluster
        if alert in found:
            known = found[alert]
        elif event.since in drawn and event.site in history.rows:
            # No estimate lists an alert that the close of its period, or a revision, took back.
            known = note(alert, drawn[event.since])
        else:
            continue
        known[event.event] = event.message
        if event.event == "raised":
            known |= _circumstances(event)
        if cluster and event.change and "cluster" not in known:
            join(known, cluster.id, event.change.onset)
        if cluster and cluster.open >= told.get(cluster.id, cluster).open:
            told[cluster.id] = cluster
    clusters = [
        {
            "id": key,
            "onset": onset.isoformat(),
            "message": told[key].message if key in told else None,
        }
        for key, onset in onsets.items()
    ]
    return {"alerts": list(found.values()), "clusters": clusters}


def _circumstances(event: Alert) -> dict[str, Any]:
    change = event.change
    found = {
        "asOf": event.as_of and event.as_of.isoformat(),
        "revision": event.revision,
        "change": change and (change.scale, change.size, change.lower, change.upper),
    }
    return {name: value for name, value in found.items() if value}
