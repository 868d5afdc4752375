"""What both pages show of a network: its sites, its maps and its alerts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from consumer.view.basemap import base_map
from consumer.view.episodes import episodes
from consumer.view.history import History
from consumer.view.outlines import outlines
from consumer.view.packing import packed, rounded
from consumer.view.surfaces import layers, surface
from filtercore.model.families import FAMILIES
from filtercore.numerics.arrays import Floats
from schemas.messages.alert import Alert
from schemas.messages.maps import FieldMap
from schemas.network import Network

# A patch that reaches this neighbour seldom leaves a gap, even among places at random.
_NEIGHBOUR = 7


def field_of(
    network: Network,
    history: History,
    events: Iterable[Alert],
    maps: Iterable[FieldMap],
    unit: str | None = None,
    picks: Floats | None = None,
) -> dict[str, Any]:
    """The data of assets/field.js. A matrix of the sites has a row for each, along the periods.

    `picks` are further places that the map must show, as eastings over northings.
    """
    settings, periods, values = network.settings, history.periods, history.values
    mapped, changes = surface(maps, [period.start for period in periods]), history.changes()
    left = np.reshape([change["left"] for change in changes if "left" in change], (-1, 2)).T
    corners = outlines(network, history.places)
    shown: list[Any] = [history.places, left, picks, mapped and mapped["places"]]
    shown += [] if corners is None else list(corners.T)
    frame = _Frame(np.hstack([each for each in shown if each is not None]), history.on_globe)
    return {
        "name": network.name,
        "family": settings.model.family,
        "link": FAMILIES[settings.model.family].scale,
        "unit": unit or _unit(network),
        "period": settings.window.period,
        "timezone": settings.window.timezone,
        "interval": periods[-1].interval,
        "starts": [period.start.isoformat() for period in periods],
        "asOf": [period.as_of and period.as_of.isoformat() for period in periods],
        "revisions": [period.revision for period in periods],
        "onGlobe": history.on_globe,
        "frame": {"box": frame.box.tolist(), "squeeze": frame.squeeze, "turned": frame.turned},
        "earth": base_map(frame.turn(history.places), frame.box) if history.on_globe else None,
        "sites": {
            "ids": history.ids,
            "names": history.names,
            "thresholds": None if history.thresholds is None else history.thresholds.tolist(),
            **frame.placed(history.places),
            "y": packed(values["y"]),
            "below": packed(values["below"]) if (values["below"] == 1).any() else None,
            "exposure": packed(values["exposure"]),
            "layers": layers(values),
        },
        "cells": None if corners is None else {"corners": packed(np.vstack(list(corners)))},
        "changes": changes,
        "surface": mapped and mapped | frame.placed(mapped["places"]),
        **episodes(history, events),
    }


class _Frame:
    """The plane that a map is drawn in. On the globe it is the equirectangular projection."""

    def __init__(self, places: Floats, on_globe: bool) -> None:
        # Only a network that is plainly narrower across the date line is drawn across it.
        self.turned = bool(on_globe and np.ptp(places[0] % 360) < np.ptp(places[0]) / 2)
        self.box = np.column_stack([end(self.turn(places), axis=1) for end in (np.min, np.max)])
        middle = np.radians(self.box[1].mean())
        self.squeeze = max(float(np.cos(middle)), 0.05) if on_globe else 1.0

    def turn(self, places: Floats) -> Floats:
        return np.array([places[0] % 360, places[1]]) if self.turned else places

    def placed(self, places: Floats) -> dict[str, Any]:
        """Places, and how far each one's patch should reach, in the unit of the northings."""
        points = self.turn(places).T * [self.squeeze, 1]
        distinct = np.unique(points, axis=0)
        reach = KDTree(distinct).query(points, [_NEIGHBOUR + 1])[0]
        return {"places": packed(places), "reach": packed(rounded(reach.T))}


def _unit(network: Network) -> str:
    family, given = FAMILIES[network.settings.model.family], network.settings.input
    if family.trials:
        return "share of trials"
    if given.kind == "event" and given.sensitivity is None:
        return "events per period"
    per = given.exposure_unit if given.kind == "counter" else "unit of exposure"
    return f"counts per {per}" if family.discrete else "in the readings' unit"
