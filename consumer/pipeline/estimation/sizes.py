"""How large a network's messages can grow, so that the broker's limit is met at start-up."""

from collections.abc import Iterable

from msgspec import json

from consumer.pipeline.estimation.counters import MOST_HELD
from schemas.network import Network

# Bytes of JSON, with every number at its longest.
_SUMMARY = 140
_SITE = 2 * _SUMMARY + 450
_HORIZON = _SUMMARY + 70
_COUNTER = 340 + 66 * MOST_HELD
_ALERT = 2000
_REST = 16_000
_ARRAYS = 8
"""A map's two coordinates and six layers."""


def largest_messages(network: Network, targets: int) -> dict[str, int]:
    """For each topic that is published to, a bound on a message's size in bytes."""
    settings, sites, topics = network.settings, network.sites, network.topics
    model, longest_id = settings.model, max(_lengths(sites.ids))
    site = _SITE + longest_id + _HORIZON * len(settings.estimates.horizons)
    site += sum(30 + name for name in _lengths(model.varying)) + 40 * len(settings.alerts.kinds)
    site += _COUNTER * (settings.input.kind == "counter")
    beta = sum(_SUMMARY + name for name in _lengths((*model.covariates, *model.varying)))
    sizes = {
        topics.estimates: len(sites.ids) * site + beta + 50 * (model.range.points or 100) + _REST,
        # Even with alerts off, as those that were open are then cleared.
        topics.alerts: _ALERT + 2 * longest_id + max(_lengths(sites.names)),
    }
    if targets:
        arrays = _ARRAYS * 4 * targets
        in_base64 = settings.estimates.encoding == "json"
        sizes[topics.maps] = 1000 + (arrays * 4 // 3 if in_base64 else arrays)
    return sizes


def _lengths(names: Iterable[str]) -> list[int]:
    return [len(json.encode(name)) for name in names]
