"""Where notices go. Users' text only ever travels as the value of a JSON string."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

from msgspec import json

from consumer.connections.endpoint import Endpoint
from consumer.notify.board import Delivery, Notice
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.wording import one_line

_ABOUT_THE_BODY = (400, 413, 422)
_SUMMARY_CHARACTERS = 1000
_REMINDERS_AT_ONCE = 200
_LIFE = timedelta(days=365)
"""So long that a notifier which is down does not look like an alert that has cleared."""
_SKEW = timedelta(minutes=5)
"""How far our clock may be ahead. Alertmanager would ignore an end that is in its future."""


class NoticeRefusedError(UserError):
    """The receiver is up, but will not take this one notice."""


class Receiver(Protocol):
    """Both methods raise EndpointDownError or NoticeRefusedError."""

    def deliver(self, delivery: Delivery) -> None:
        """Tell of a notice's start or end. Doing so twice must be harmless."""

    def remind(self, notices: Sequence[Notice]) -> None:
        """Bring up to date the notices that were delivered and are still open."""


class Webhook:
    """Gets one POST when a notice opens, and one when it closes."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def deliver(self, delivery: Delivery) -> None:
        alert = delivery.alert
        body = {
            "schema": 1,
            "id": delivery.notice.id,
            "status": "firing" if delivery.status == "firing" else "resolved",
            "network": alert.network,
            "kind": alert.kind,
            # Not `text` or `content`, which chat services would read as markup and mentions.
            "summary": _summary(alert, delivery.status),
            "sites": alert.cluster.sites if alert.cluster else [alert.site],
            "since": _since(alert),
            "alert": alert,
        }
        _post(self._endpoint, "", body)

    def remind(self, notices: Sequence[Notice]) -> None:
        """A webhook may page at every request, so it gets no reminders."""


class Alertmanager:
    """Its API v2. It knows an alert by its labels, and forgets every one when it restarts.

    It pages nobody for an alert that ends before its group is next sent. So a notice that had
    cleared before it could be delivered is left firing for `hold` seconds.
    """

    def __init__(self, endpoint: Endpoint, hold: float) -> None:
        self._endpoint, self._hold = endpoint, timedelta(seconds=hold)

    def deliver(self, delivery: Delivery) -> None:
        now, notice, status = datetime.now(UTC), delivery.notice, delivery.status
        ends = [now + _LIFE if status == "firing" else now - _SKEW]
        if delivery.is_overtaken and self._hold:
            # Of two ends in the future it keeps the later, so the alert is first ended outright.
            ends.append(now + self._hold)
        alert = notice.fullest if len(ends) > 1 else delivery.alert
        self._send([_postable(notice, alert, status, now, end) for end in ends])

    def remind(self, notices: Sequence[Notice]) -> None:
        now = datetime.now(UTC)
        for start in range(0, len(notices), _REMINDERS_AT_ONCE):
            some = notices[start : start + _REMINDERS_AT_ONCE]
            self._send([_postable(each, each.latest, "firing", now, now + _LIFE) for each in some])

    def _send(self, alerts: list[dict[str, Any]]) -> None:
        _post(self._endpoint, "/api/v2/alerts", alerts)


def _postable(
    notice: Notice, alert: Alert, status: str, now: datetime, end: datetime
) -> dict[str, Any]:
    """The labels are only what every event of a notice agrees on."""
    labels = {"alertname": "FieldwatchNotice", "network": alert.network, "kind": alert.kind}
    annotations = {"summary": _summary(alert, status), "since": _since(alert).isoformat()}
    if cluster := alert.cluster:
        annotations |= {"sites": one_line(", ".join(cluster.sites)), "reach": cluster.reach}
    return {
        "labels": labels | {"id": notice.id} | ({} if cluster else {"site": alert.site}),
        "annotations": annotations,
        "startsAt": min(_since(alert).astimezone(UTC), now - 2 * _SKEW),
        "endsAt": end,
    }


def _summary(alert: Alert, status: str) -> str:
    text = alert.cluster.message if alert.cluster else alert.message
    text = f"Withdrawn by a rewind: {text}" if status == "withdrawn" else text
    return one_line(text)[:_SUMMARY_CHARACTERS]


def _since(alert: Alert) -> datetime:
    return alert.cluster.onset if alert.cluster else alert.since


def _post(endpoint: Endpoint, path: str, body: object) -> None:
    status = endpoint.ask(path, json.encode(body)).status
    if status in _ABOUT_THE_BODY:
        raise NoticeRefusedError(f"{endpoint.name} refuses it (HTTP {status})")
    if not 200 <= status < 300:
        raise endpoint.trouble(status)
