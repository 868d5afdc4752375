"""Published maps, thinned to what a page can carry."""

from collections.abc import Iterable
from datetime import datetime
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.view.packing import packed, rounded
from filtercore.numerics.arrays import Floats
from schemas.messages.maps import FieldMap, unpack

_LAYERS = {
    "rate": "rate_mean",
    "lower": "rate_lower",
    "upper": "rate_upper",
    "sd": "state_sd",
    "exceedance": "exceedance",
}
# Points in one map, at least and at most, and in all of them together.
_FEWEST, _MOST, _IN_ALL = 600, 6000, 500_000


def layers(values: dict[str, Floats]) -> dict[str, Any]:
    """What a map draws, packed, whether the values are at sites or at a map's points."""
    width = values["upper"] - values["lower"]
    found = {name: rounded(values[name], width) for name in ("rate", "lower", "upper")}
    found["sd"] = rounded(values["sd"])
    if not np.isnan(values["exceedance"]).all():
        found["exceedance"] = np.round(100 * values["exceedance"])
    return {name: packed(layer) for name, layer in found.items()}


def surface(maps: Iterable[FieldMap], starts: list[datetime]) -> dict[str, Any] | None:
    """The maps of the periods that begin at `starts`. If their points changed, the last kind."""
    budget = min(max(_IN_ALL // len(starts), _FEWEST), _MOST)
    wanted, first = set(starts), None
    frames: dict[datetime, NDArray[np.float32]] = {}
    for found in (each for each in maps if each.start in wanted):
        if first is None or _layout(found) != _layout(first):
            first, frames = found, {}
            kept, grid = _thinned(found, budget)
        frames[found.start] = np.full((len(_LAYERS), len(kept)), np.nan, np.float32)
        for row, name in zip(frames[found.start], _LAYERS.values(), strict=True):
            if name in found.layers:
                row[:] = unpack(found.layers[name])[kept]
    if first is None:
        return None
    stacked = np.stack([frames[start] for start in starts if start in frames], axis=1)
    axes = ("lon", "lat") if "lat" in first.coordinates else ("x", "y")
    return {
        "periods": [index for index, start in enumerate(starts) if start in frames],
        "grid": grid,
        "published": _size(first),
        "threshold": first.threshold,
        "places": np.array([unpack(first.coordinates[axis])[kept] for axis in axes]),
        "layers": layers(dict(zip(_LAYERS, stacked.astype(float), strict=True))),
    }


def is_whole(found: FieldMap) -> bool:
    """Whether a map has the arrays that are drawn, each with a value for every point."""
    lengths = {len(array) for array in (*found.coordinates.values(), *found.layers.values())}
    return (
        set(found.coordinates) in ({"lat", "lon"}, {"x", "y"})
        and set(_LAYERS.values()) - set(found.layers) <= {"exceedance"}
        and lengths == {4 * _size(found)} != {0}
    )


def _layout(found: FieldMap) -> object:
    return found.grid, found.coordinates, found.threshold


def _size(found: FieldMap) -> int:
    if found.grid:
        return found.grid[0] * found.grid[1]
    return len(next(iter(found.coordinates.values()))) // 4


def _thinned(found: FieldMap, budget: int) -> tuple[NDArray[np.intp], tuple[int, int] | None]:
    """The points to keep, and the columns and rows that they make if they are a grid."""
    size = _size(found)
    if found.grid is None:
        # At random, since every so many points of a list that is really a lattice make stripes.
        return np.sort(np.random.default_rng(0).permutation(size)[:budget]), None
    columns, rows = found.grid
    stride = ceil(sqrt(size / budget))
    across, up = (np.arange(0, side, min(stride, max(side - 1, 1))) for side in (columns, rows))
    return (up[:, None] * columns + across).ravel(), (len(across), len(up))
