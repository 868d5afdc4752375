"""What both pages show of a network: its sites, its maps and its alerts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from consumer.pipeline.estimation.model import thresholds_of
from consumer.view.packing import packed
from consumer.view.periods import DrawnPeriod, OpenAlert, columns
from consumer.view.surfaces import layers, surface
from filtercore.model.families import FAMILIES
from schemas.messages.alert import Alert
from schemas.messages.maps import FieldMap
from schemas.network import Network


def field_of(
    network: Network,
    periods: list[DrawnPeriod],
    events: Iterable[Alert],
    maps: Iterable[FieldMap],
    unit: str | None = None,
) -> dict[str, Any]:
    """The data of assets/field.js. A matrix of the sites has a row for each, along the periods."""
    sites, settings, values = network.sites, network.settings, columns(periods)
    thresholds = thresholds_of(network)
    east_and_north = sites.coordinates[:, ::-1] if sites.on_globe else sites.coordinates
    return {
        "name": network.name,
        "family": settings.model.family,
        "link": FAMILIES[settings.model.family].scale,
        "unit": unit or _unit(network),
        "period": settings.window.period,
        "timezone": settings.window.timezone,
        "interval": periods[-1].interval,
        "starts": [period.start.isoformat() for period in periods],
        "onGlobe": sites.on_globe,
        "sites": {
            "ids": sites.ids,
            "names": [name or site for site, name in zip(sites.ids, sites.names, strict=True)],
            "thresholds": None if thresholds is None else thresholds.tolist(),
            "places": packed(np.asarray(east_and_north.T)),
            "y": packed(values["y"]),
            "exposure": packed(values["exposure"]),
            "layers": layers(values),
        },
        "surface": surface(maps, [period.start for period in periods]),
        "alerts": _alerts(network, periods, events),
    }


def _unit(network: Network) -> str:
    family, given = FAMILIES[network.settings.model.family], network.settings.input
    if family.trials:
        return "share of trials"
    per = "unit of exposure" if given.kind == "count" else given.exposure_unit
    return f"counts per {per}" if family.discrete else "in the readings' unit"


def _alerts(
    network: Network, periods: list[DrawnPeriod], events: Iterable[Alert]
) -> list[dict[str, Any]]:
    """Estimates say when each alert was open. Events, where there are any, add its sentences."""
    rows = {site: row for row, site in enumerate(network.sites.ids)}
    found: dict[OpenAlert, dict[str, Any]] = {}
    for index, period in enumerate(periods):
        for alert in period.alerts:
            new = {"site": rows[alert.site], "kind": alert.kind, "since": alert.since.isoformat()}
            found.setdefault(alert, {**new, "first": index})["last"] = index
    for event in events:
        if known := found.get(OpenAlert(event.site, event.kind, event.since)):
            known[event.event] = event.message
    return list(found.values())
