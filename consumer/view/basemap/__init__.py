"""The coasts and borders around a network, cut from Natural Earth to what its map can show.

earth.zip holds paths: the rings of countries and lakes, and the lines between states. Each point
has a rank, and leaving out the points below rank r moves a path by under 2^r quanta.
"""

from collections import Counter
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from consumer.view.packing import packed
from filtercore.numerics.arrays import Floats

QUANTUM = 0.0036
"""In degrees: about 400 m."""
LAKE, STATE_LINE, SEA = -1, -2, -3
"""Owners of a path or a place, beside the countries' numbers."""

# In degrees. Across less than about 25 km, the coast's error would put sensors in the sea.
_NARROWEST = 0.22
# The finest detail kept, as a share of the network's width.
_DETAIL = 1 / 2500
_LABEL_GRID = 48
# With a larger share of its sites on the water, a network is not only about the land.
_MOST_AFLOAT = 0.15

Indices = NDArray[np.intp]


class _Paths(NamedTuple):
    points: Floats
    """(2, points): longitudes and latitudes, in quanta."""
    path: Indices
    owner: Indices

    def only(self, kept: NDArray[np.bool_]) -> "_Paths":
        return _Paths(self.points[:, kept], self.path[kept], self.owner[kept])


def base_map(sites: Floats, extent: Floats) -> dict[str, Any]:
    """The data of assets/earth.js. Both are longitudes over latitudes; the map shows `extent`."""
    low, high = extent.min(axis=1), extent.max(axis=1)
    squeeze = np.array([max(np.cos(np.radians(low[1] + high[1]) / 2), 0.05), 1])
    across, up = (high - low) * squeeze
    size = max(across, up)
    # A picture can be much wider than a tall network, and a little taller than a wide one.
    reach = np.array([max(0.75 * across, 2 * up), max(0.75 * up, 0.4 * across)]) / squeeze + 0.1
    paths = _within((low + high) / 2 - reach, (low + high) / 2 + reach, size * _DETAIL)
    owners, names = _owners_at(sites, paths), _earth()[2]
    counts = Counter(owners[owners >= 0].tolist())
    found: dict[str, Any] = {"countries": [names[owner] for owner, _ in counts.most_common()]}
    if size < _NARROWEST or not len(paths.path):
        return found
    _, starts, lengths = np.unique(paths.path, return_index=True, return_counts=True)
    return found | {
        "quantum": QUANTUM,
        "points": packed(paths.points),
        "lengths": lengths.tolist(),
        "closed": (paths.owner[starts] != STATE_LINE).astype(int).tolist(),
        "veiled": _is_about_land(owners),
        "afloat": np.flatnonzero(owners < 0).tolist(),
        "labels": _labels(paths, sites, low, high),
    }


def on_land(places: Floats, sites: Floats) -> NDArray[np.bool_]:
    """Whether each place is on land. All are, if the outlines say nothing of such a network."""
    both = np.hstack([places, sites])
    low, high = both.min(axis=1), both.max(axis=1)
    paths = _within(low - 0.1, high + 0.1, (high - low).max() * _DETAIL)
    if (high - low).max() < _NARROWEST or not _is_about_land(_owners_at(sites, paths)):
        return np.ones(places.shape[1], dtype=bool)
    return _owners_at(places, paths) >= 0


def _is_about_land(owners: Indices) -> bool:
    return bool(np.mean(owners < 0) <= _MOST_AFLOAT)


@cache
def _earth() -> tuple[_Paths, NDArray[np.uint8], list[str]]:
    with files(__package__).joinpath("earth.zip").open("rb") as file, np.load(file) as arrays:
        path = np.repeat(np.arange(len(arrays["lengths"])), arrays["lengths"])
        paths = _Paths(arrays["steps"].cumsum(axis=1, dtype=float), path, arrays["owners"][path])
        return paths, arrays["ranks"], arrays["names"].tolist()


def _within(low: Floats, high: Floats, tolerance: float) -> _Paths:
    """Paths that, inside a box, are the Earth's to within `tolerance`. All are in degrees."""
    earth, ranks, _ = _earth()
    earth = earth.only(2.0 ** (ranks + 1) * QUANTUM > tolerance)
    copies = []
    for turn in (-1, 0, 1):
        shifted = earth.points + np.array([[round(turn * 360 / QUANTUM)], [0]])
        paths = _Paths(shifted, earth.path + (turn + 1) * (earth.path[-1] + 1), earth.owner)
        for axis in (0, 1):
            paths = _cut(paths, paths.points[axis] < low[axis] / QUANTUM)
            paths = _cut(paths, paths.points[axis] > high[axis] / QUANTUM)
        copies.append(paths)
    paths = _Paths(*(np.concatenate(parts, axis=-1) for parts in zip(*copies, strict=True)))
    lengths = np.bincount(paths.path)[paths.path]
    return paths.only(lengths > np.where(paths.owner == STATE_LINE, 1, 3))


def _cut(paths: _Paths, beyond: NDArray[np.bool_]) -> _Paths:
    """Less the points that lie beyond a line with both their neighbours, and so cannot matter."""
    joined = np.diff(paths.path) == 0
    needed = ~beyond
    needed[1:] |= ~beyond[:-1] & joined
    needed[:-1] |= ~beyond[1:] & joined
    # A ring's first point is also its last, and both must stay for it to be closed.
    is_end = (np.diff(paths.path, prepend=-1) != 0) | (np.diff(paths.path, append=-1) != 0)
    return paths.only(needed | is_end & np.isin(paths.path, paths.path[needed]))


def _owners_at(places: Floats, paths: _Paths) -> Indices:
    """The country of each place, or LAKE or SEA: by the even-odd rule."""
    east, north = places / QUANTUM
    edges = np.flatnonzero((np.diff(paths.path) == 0) & (paths.owner[1:] != STATE_LINE))
    order = np.argsort(north)
    ends = np.sort([paths.points[1, edges], paths.points[1, edges + 1]], axis=0)
    first, last = np.searchsorted(north[order], ends)
    # Each edge is paired with only the places that are level with it.
    counts = last - first
    edge = np.repeat(edges, counts)
    place = order[np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts)]
    (x0, y0), (x1, y1) = paths.points[:, edge], paths.points[:, edge + 1]
    crossed = x0 + (north[place] - y0) / (y1 - y0) * (x1 - x0) > east[place]
    kinds = len(_earth()[2]) + 1
    pairs, times = np.unique((place * kinds + paths.owner[edge] + 1)[crossed], return_counts=True)
    place, owner = np.divmod(pairs[times % 2 == 1], kinds)
    found = np.full(len(east), SEA)
    found[place] = owner - 1
    found[place[owner - 1 == LAKE]] = LAKE
    return found


def _labels(paths: _Paths, sites: Floats, low: Floats, high: Floats) -> list[dict[str, Any]]:
    """Each country that has room for its name, and a place well inside it and clear of sites."""
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, _LABEL_GRID)] * 2), axis=-1).reshape(-1, 2)
    span = np.maximum(high - low, 1e-9)
    grid = low + shares * span
    owners = _owners_at(grid.T, paths)
    clear = KDTree((sites.T - low) / span).query(shares)[0] * _LABEL_GRID
    labels = []
    for owner in np.unique(owners[owners >= 0]):
        inside = np.pad((owners == owner).reshape(_LABEL_GRID, -1), 1)
        depth = distance_transform_edt(inside)[1:-1, 1:-1].ravel()
        merit = np.minimum(depth, 6) + np.minimum(clear, 3) * (depth > 2) + depth / 10
        best = int(merit.argmax())
        if depth[best] > 2 and clear[best] > 1:
            labels.append({"name": _earth()[2][owner], "place": grid[best].round(4).tolist()})
    return labels
