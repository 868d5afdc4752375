"""The settings for a network that is large, that grows, or whose readings have no fixed sites."""

from math import cos, floor, log10, radians, sqrt

import numpy as np

from consumer.ingest.draft.document import Choice, Choices
from filtercore.numerics.arrays import Floats
from schemas.settings import Settings

MOST_FOR_WHOLE_FILTER = 300
_CELLS, _READINGS_A_CELL = 150, 20
_KM_A_DEGREE = 111.2


def choose_cells(places: Floats, on_globe: bool, settings: Settings) -> Choices:
    """Cells of a round size, about 150 to the area that the readings cover."""
    low, high = np.quantile(places, [0.005, 0.995], axis=0)
    sides = high - low
    if on_globe:
        sides = sides * _KM_A_DEGREE * [1, cos(radians((low[0] + high[0]) / 2))]
    count = min(_CELLS, max(1, len(places) / _READINGS_A_CELL))
    # The readings along one road cover next to no area.
    side = max(sqrt(sides.prod() / count), sides.max() / count, 0.01 if on_globe else 1e-6)
    power = 10.0 ** floor(log10(side))
    side = float(f"{next(step for step in (1, 2, 5, 10) if step * power >= 0.8 * side) * power:g}")
    size = f"{side:g}km" if side >= 1 else f"{1000 * side:g}m"
    why = "The readings have no fixed sites, so each goes to its cell, of about this width."
    choices = {"discovery.cell": Choice(size if on_globe else side, why)}
    if settings.input.kind == "event":
        margin = np.maximum(0.1 * (high - low), side / _KM_A_DEGREE if on_globe else side)
        near = places[((places >= low - margin) & (places <= high + margin)).all(axis=1)]
        low, high = (
            np.floor(near.min(axis=0) * 1e3) / 1e3,
            np.floor(near.max(axis=0) * 1e3 + 1) / 1e3,
        )
        corners = np.array([low, high])[:, :: -1 if on_globe else 1]
        why = "West, south, east and north. Within them, a cell with no event counts 0."
        choices["discovery.bounds"] = Choice(corners.ravel().tolist(), why)
    return choices


def choose_filter(sites: int, settings: Settings) -> Choices:
    """The local filter, for a network that is large or may become so."""
    is_large, grows = sites > MOST_FOR_WHOLE_FILTER, settings.discovery.enabled
    if settings.filter.engine != "moment" or not (is_large or grows):
        return {}
    ending = "which are many" if is_large else "as more join"
    why = f"A step's cost grows only in proportion to the sites, {ending}."
    return {"filter.approximation": Choice("local", why)}
