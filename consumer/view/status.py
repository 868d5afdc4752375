"""The status page: what one replica knows of each network now."""

import time
from collections.abc import Sequence
from operator import is_
from typing import Any

from consumer.pipeline.alerts.state import AlertState
from consumer.service.status import Status
from consumer.view.field import field_of
from consumer.view.history import history_of
from consumer.view.page import page
from consumer.view.periods import period_of
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network

# By network: what was last drawn from, and the result. Most refreshes find nothing new.
_drawn: dict[str, tuple[tuple[object, ...], dict[str, Any]]] = {}


def status_page(statuses: Sequence[Status], unhealthy: list[str], unready: list[str]) -> bytes:
    """The two lists are the problems that /healthz and /readyz give."""
    content = {
        "healthy": not unhealthy,
        "problems": [_text(problem) for problem in dict.fromkeys(unhealthy + unready)],
        "networks": [_network(status) for status in statuses],
    }
    return page("status", "fieldwatch status", content)


def _network(status: Status) -> dict[str, Any]:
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
    # Each is read once, since the network's own thread may replace it meanwhile.
    memory = status.memory
    known: tuple[Any, ...] = (
        status.network,
        status.estimate,
        status.provisional,
        status.map,
        memory and memory.alerts,
    )
    if known[0] is None or known[1] is None:
        _drawn.pop(status.name, None)
        return found
    before, latest = _drawn.get(status.name, ((), {}))
    if not (before and all(map(is_, before, known))):
        latest = _latest(*known)
        _drawn[status.name] = known, latest
    return found | latest


def _latest(
    network: Network,
    estimate: Estimate,
    look: Estimate | None,
    field_map: FieldMap | None,
    alerts: AlertState | None,
) -> dict[str, Any]:
    """The last closed period, and then the open one if it has a provisional estimate."""
    shown = [estimate, *([look] if look and look.step > estimate.step else [])]
    history = history_of(network, [period_of(each) for each in shown])
    events = alerts.open_alerts() if alerts else []
    return {
        "field": field_of(network, history, events, [field_map] if field_map else []),
        "reporting": estimate.diagnostics.sites_reporting,
        "sites": len(estimate.sites),
        "coverage": estimate.diagnostics.coverage,
        "warnings": list(estimate.diagnostics.warnings.values()),
    }


def _text(text: str) -> str:
    """A file's name need not be Unicode, and JSON must be."""
    return text.encode(errors="replace").decode()
