"""The status page: what one replica knows of each network now."""

import time
from collections.abc import Sequence
from typing import Any

from consumer.service.status import Status
from consumer.view.field import field_of
from consumer.view.history import history_of
from consumer.view.page import page
from consumer.view.periods import period_of
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network


def status_page(statuses: Sequence[Status], unhealthy: list[str], unready: list[str]) -> bytes:
    """The two lists are the problems that /healthz and /readyz give."""
    content = {
        "healthy": not unhealthy,
        "problems": [_text(problem) for problem in dict.fromkeys(unhealthy + unready)],
        "networks": [_network(status) for status in statuses],
    }
    return page("status", "fieldwatch status", content)


def _network(status: Status) -> dict[str, Any]:
    # Each is read once, since the network's own thread may replace it meanwhile.
    estimate, look, field_map, memory = (
        status.estimate,
        status.provisional,
        status.map,
        status.memory,
    )
    found = {
        "name": _text(status.name),
        "state": "stuck" if status.stuck else status.state,
        "detail": _text(status.detail),
        "age": status.published_at and time.time() - status.published_at,
        "lag": status.lag,
        "rejected": status.rejected_share,
        "flooded": status.flooded,
        "findings": [_text(found.text) for found in status.findings],
    }
    if status.network is None or estimate is None:
        return found
    look = look if look and look.step > estimate.step else None
    events = memory.alerts.open_alerts() if memory else []
    return found | {
        "field": _field(status.network, estimate, look, field_map, events),
        "reporting": estimate.diagnostics.sites_reporting,
        "sites": len(estimate.sites),
        "coverage": estimate.diagnostics.coverage,
        "warnings": list(estimate.diagnostics.warnings.values()),
    }


def _field(
    network: Network,
    estimate: Estimate,
    look: Estimate | None,
    field_map: FieldMap | None,
    events: Sequence[Alert],
) -> dict[str, Any]:
    """The last closed period, and then the open one if it has a provisional estimate."""
    history = history_of(network, [period_of(each) for each in (estimate, look) if each])
    return field_of(network, history, events, [field_map] if field_map else [])


def _text(text: str) -> str:
    """A file's name need not be Unicode, and JSON must be."""
    return text.encode(errors="replace").decode()
