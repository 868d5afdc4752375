"""Which rises and falls are one event, so that a person is paged once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from statistics import median

import numpy as np
from msgspec import structs
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from consumer.pipeline.alerts.wording import cluster_sentence, rounded
from filtercore.detection.zones import NEAR, Zones
from filtercore.model import Places
from filtercore.model.space import EARTH_RADIUS, cartesian
from filtercore.numerics.arrays import Floats, Integers
from schemas.messages.alert import LISTED_SITES, Alert, Cluster

_REMOTE = 3.0
"""A site is remote from one whose own neighbours are all this many times nearer."""


class Clusters:
    """Gathers one network's alerts. A cluster is no more than the open alerts that name it."""

    def __init__(
        self, places: Places, zones: Zones, names: Mapping[str, str], patience: timedelta
    ) -> None:
        """A change joins a cluster only if it began within `patience` of that one's last alert."""
        self._points = cartesian(places) * (EARTH_RADIUS if places.on_globe else 1)
        self._unit = " km" if places.on_globe else ""
        self._neighbours = _close(self._points, zones.neighbours[:, :NEAR])
        self._names, self._patience = names, patience
        self._rows = {site: row for row, site in enumerate(names)}

    def gathered(
        self, raised: Sequence[Alert], groups: Sequence[int], others: Sequence[Alert]
    ) -> list[Alert]:
        """New alerts of one kind, each in its cluster. Those of one group were found together.

        Groups that touch are one event, and it joins the oldest open cluster that it touches.
        """
        standing = _by_cluster(alert for alert in others if alert.kind == raised[0].kind)
        rows = np.array([self._rows[alert.site] for alert in raised])
        labels = self._connected(rows, groups)
        owners = {self._rows[a.site]: key for key, members in standing.items() for a in members}
        touched: defaultdict[int, set[str]] = defaultdict(set)
        label_at = dict(zip(rows.tolist(), labels, strict=True))
        for row in (*label_at, *owners):
            for other in self._neighbours[row].tolist():
                for new, old in ((row, other), (other, row)):
                    if new in label_at and old in owners:
                        touched[label_at[new]].add(owners[old])

        events: defaultdict[int, list[Alert]] = defaultdict(list)
        for label, alert in zip(labels, raised, strict=True):
            events[label].append(alert)
        latest = {key: max(alert.since for alert in members) for key, members in standing.items()}
        keys = {}
        for label, alerts in events.items():
            onset = min(alert.change.onset for alert in alerts if alert.change)
            recent = [key for key in touched[label] if onset <= latest[key] + self._patience]
            network, _, rest = alerts[0].id.partition("/")
            keys[label] = min(recent, default=f"{network}/cluster/{rest}")
            standing[keys[label]] += alerts
        described = {key: self._described(key, standing[key]) for key in keys.values()}
        clusters = (described[keys[label]] for label in labels)
        pairs = zip(raised, clusters, strict=True)
        return recounted((structs.replace(alert, cluster=each) for alert, each in pairs), others)

    def cleared(self, events: Sequence[Alert], before: Sequence[Alert]) -> list[Alert]:
        """Clearing events, each with its cluster. `before` are the alerts that had been open."""
        gone, members = {event.id for event in events}, _by_cluster(before)
        described: dict[str, Cluster] = {}
        for key, alerts in members.items():
            if ended := [alert for alert in alerts if alert.id in gone]:
                left = [alert for alert in alerts if alert.id not in gone]
                cluster = self._described(key, left or ended)
                described |= dict.fromkeys((alert.id for alert in ended), cluster)
        return recounted([structs.replace(e, cluster=described.get(e.id)) for e in events], before)

    def _connected(self, rows: Integers, groups: Sequence[int]) -> list[int]:
        """A label for each row, which it shares with its group and its neighbours among `rows`."""
        numbers = np.unique(groups, return_inverse=True)[1]
        at = np.full(len(self._rows), -1)
        at[rows] = numbers
        around = at[self._neighbours[rows]]
        pairs = numbers[np.nonzero(around >= 0)[0]], around[around >= 0]
        links = coo_array((np.ones(len(pairs[0])), pairs), shape=(len(rows), len(rows)))
        return list(connected_components(links, directed=False)[1][numbers].tolist())

    def _described(self, key: str, alerts: Sequence[Alert]) -> Cluster:
        changes = [alert.change for alert in alerts if alert.change]
        typical = structs.replace(
            changes[0],
            onset=min(change.onset for change in changes),
            size=median(change.size for change in changes),
            reach="shared" if len(alerts) > 1 else changes[0].reach,
        )
        points = self._points[[self._rows[a.site] for a in alerts if a.site in self._rows]]
        away = np.linalg.norm(points - points.mean(axis=0), axis=1) if len(points) > 1 else [0.0]
        extent = float(f"{max(away):.3g}")
        sites = tuple(alert.site for alert in alerts[:LISTED_SITES])
        names = [self._names.get(site, site) for site in sites]
        within = f"{rounded(extent)}{self._unit}" if extent else None
        return Cluster(
            id=key,
            open=len(alerts),
            sites=sites,
            onset=typical.onset,
            extent=extent,
            reach=typical.reach,
            message=cluster_sentence(alerts[0].kind, names, typical, within, len(alerts)),
        )


def recounted(events: Iterable[Alert], before: Iterable[Alert]) -> list[Alert]:
    """The events, each cluster's `open` being what a reader who held `before` has after it."""
    held = {alert.id: alert.cluster for alert in before}
    counts, found = Counter(cluster.id for cluster in held.values() if cluster), []
    for event in events:
        cluster = event.cluster
        if event.event == "raised":
            held[event.id] = cluster
        elif (told := held.pop(event.id, cluster)) is None or not cluster or told.id != cluster.id:
            cluster = told  # An alert stays in the cluster that readers know it by.
        if cluster:
            counts[cluster.id] += 1 if event.event == "raised" else -1
            cluster = structs.replace(cluster, open=counts[cluster.id])
        found.append(structs.replace(event, cluster=cluster))
    return found


def _close(points: Floats, neighbours: Integers) -> Integers:
    """The neighbours, with a site itself in place of any that it is remote from."""
    away = np.linalg.norm(points[neighbours] - points[:, None], axis=2)
    reach = _REMOTE * away.max(axis=1, initial=0)
    return np.where(away <= reach[neighbours], neighbours, np.arange(len(points))[:, None])


def _by_cluster(alerts: Iterable[Alert]) -> defaultdict[str, list[Alert]]:
    members: defaultdict[str, list[Alert]] = defaultdict(list)
    for alert in alerts:
        if alert.cluster and alert.change:
            members[alert.cluster.id].append(alert)
    return members
