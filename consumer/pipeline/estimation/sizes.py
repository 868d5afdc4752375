"""How large a network's messages can grow, so that the broker's limit is met at start-up."""

from collections.abc import Iterable

from msgspec import json

from consumer.pipeline.estimation.counters import MOST_HELD
from schemas.durations import seconds
from schemas.messages.alert import LISTED_SITES
from schemas.network import Network

# Bytes of JSON, with every number at its longest.
_SUMMARY = 140
_SITE = 2 * _SUMMARY + 450
_HORIZON = _SUMMARY + 70
_COUNTER = 340 + 66 * MOST_HELD
_LOOK = 55
_DISCOVERED = 1000
_ALERT = 3000
_CHANGE = 250
_REST = 16_000
_ARRAYS = 8
"""A map's two coordinates and six layers."""


def largest_parts(network: Network) -> dict[str, int]:
    """For each topic, a bound in bytes on what cannot be split: one site, or one row of a grid."""
    grid, topics = network.settings.maps.grid, network.topics
    sizes = largest_messages(network, grid[0] if grid else 1, sites=1)
    return sizes | dict.fromkeys((topics.provisional, topics.revisions), sizes[topics.estimates])


def largest_messages(network: Network, targets: int, sites: int | None = None) -> dict[str, int]:
    """For each topic, a bound in bytes on a message of so many targets and sites."""
    settings, listed, topics = network.settings, network.sites, network.topics
    model, window, longest_id = settings.model, settings.window, max(_lengths(listed.ids))
    site = _SITE + longest_id + _HORIZON * len(settings.estimates.horizons)
    site += sum(30 + name for name in _lengths(model.varying)) + 40 * len(settings.alerts.kinds)
    site += 2 * (_CHANGE + len(network.name) + longest_id)
    site += _COUNTER * (settings.input.kind == "counter")
    if window.provisional:
        site += round(_LOOK * seconds(window.period) / seconds(window.provisional))
    if settings.discovery.enabled:
        site += _DISCOVERED + sum(30 + name for name in _lengths(model.covariates))
    beta = sum(_SUMMARY + name for name in _lengths((*model.covariates, *model.varying)))
    rest = beta + 50 * (model.range.points or 100) + _REST
    sizes = {
        topics.estimates: (sites or len(listed.ids)) * site + rest,
        # Even with alerts off, as those that were open are then cleared.
        topics.alerts: _ALERT + (LISTED_SITES + 7) * longest_id + 4 * max(_lengths(listed.names)),
    }
    if targets:
        arrays = _ARRAYS * 4 * targets
        in_base64 = settings.estimates.encoding == "json"
        sizes[topics.maps] = 1000 + (arrays * 4 // 3 if in_base64 else arrays)
    return sizes


def _lengths(names: Iterable[str]) -> list[int]:
    return [len(json.encode(name)) for name in names] or [0]
