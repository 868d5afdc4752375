"""Distances, correlation matrices, and the grid of the range phi."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from filtercore.model import Model, ModelError, Places, entry
from filtercore.model.correlations import CORRELATIONS
from filtercore.numerics.arrays import Floats, Integers

EARTH_RADIUS = 6371.0088
"""The mean radius, in km."""

# Shares of the variance that are a site's own whatever the nugget. They keep R invertible.
_LEAST_NUGGET = 1e-7
_TWIN_NUGGET = 0.01
# Up to so many sites, all their distances are cheap to look at.
_FEW = 1000
_DIRECTIONS = np.indices((7, 7, 4)).reshape(3, -1).T - np.array([3.0, 3.0, 0.0])


class Shape(NamedTuple):
    """The parameters of the correlation function."""

    phi: float
    nugget: float = 0.0
    smoothness: float = 1.5


def distances(first: Places, second: Places, *, chordal: bool = False) -> Floats:
    """(n, n'): in the plane's own unit, or in km over the globe, or through it if `chordal`."""
    if not first.on_globe:
        return np.asarray(cdist(first.coordinates, second.coordinates))
    return _on_globe(cdist(cartesian(first), cartesian(second)), chordal)


def nearest(places: Places, among: Places, count: int) -> tuple[Floats, Integers]:
    """The distances and rows, (places, count), of the nearest of `among`, or of all if fewer."""
    ranks = np.arange(1, min(count, len(among)) + 1)
    away, rows = KDTree(cartesian(among)).query(cartesian(places), ranks)
    return _on_globe(away, False) if places.on_globe else away, rows


def _on_globe(chord: Floats, chordal: bool) -> Floats:
    chord[chord < 1e-12] = 0  # Longitudes of 180 and -180 are one place.
    return np.asarray(
        EARTH_RADIUS * (chord if chordal else 2 * np.arcsin(np.minimum(chord / 2, 1)))
    )


def cartesian(places: Places) -> Floats:
    """Points whose straight distances rank as the places' do: on the globe, unit vectors."""
    if not places.on_globe:
        return places.coordinates
    lat, lon = np.radians(places.coordinates).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def some(places: Places, rows: Integers) -> Places:
    """Those in these rows."""
    columns = {name: np.asarray(values)[rows] for name, values in places.columns.items()}
    return replace(places, coordinates=places.coordinates[rows], columns=columns)


def halved(places: Places, rows: Integers, pieces: int) -> list[Integers]:
    """The rows in compact pieces of equal size, by cutting across the widest axis: a k-d tree."""
    if pieces <= 1:
        return [rows]
    points, few = cartesian(some(places, rows)), pieces // 2
    order = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
    first, second = (np.sort(part) for part in np.split(rows[order], [len(rows) * few // pieces]))
    return halved(places, first, few) + halved(places, second, pieces - few)


class Correlation:
    """The correlation of the innovations, among a model's sites and from them to other places."""

    def __init__(self, model: Model) -> None:
        _check(model)
        self._function, self._sites = CORRELATIONS[model.correlation], model.sites

    @cached_property
    def _between(self) -> Floats:
        return self.distances_to(self._sites)

    @cached_property
    def _least_nugget(self) -> Floats:
        if len(self._sites) > _FEW:
            has_twin = nearest(self._sites, self._sites, 2)[0][:, 1] == 0
        else:
            has_twin = (self._between == 0).sum(axis=1) > 1
        return np.where(has_twin, _TWIN_NUGGET, _LEAST_NUGGET)

    def distances_to(self, places: Places) -> Floats:
        """(places, n)."""
        return distances(places, self._sites, chordal=not self._function.on_arcs)

    def matrix(self, shape: Shape) -> Floats:
        """R, (n, n)."""
        shared = self._shared(shape)
        matrix: Floats = self._curve(self._between, shape) * np.outer(shared, shared)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def matrices(self, groups: Integers, shape: Shape) -> Floats:
        """R among the sites of each group, (g, k, k), without the whole matrix."""
        points = cartesian(self._sites)[groups]
        between = np.linalg.norm(points[:, None] - points[:, :, None], axis=3)
        if self._sites.on_globe:
            between = _on_globe(between, not self._function.on_arcs)
        shared = self._shared(shape)[groups]
        found = self._curve(between, shape) * shared[:, None] * shared[..., None]
        return np.where(np.eye(groups.shape[1], dtype=bool), 1.0, found)

    def cross(self, distances: Floats, shape: Shape) -> Floats:
        """(places, n), from `distances_to`. A place has a nugget of its own, as a site would."""
        shared = np.sqrt(1 - max(shape.nugget, _LEAST_NUGGET)) * self._shared(shape)
        return np.asarray(self._curve(distances, shape) * shared)

    def _shared(self, shape: Shape) -> Floats:
        return np.asarray(np.sqrt(1 - np.maximum(self._least_nugget, shape.nugget)))

    def _curve(self, distances: Floats, shape: Shape) -> Floats:
        if shape.phi == 0:
            return np.asarray(distances == 0, dtype=float)
        return self._function.curve(distances / shape.phi, shape.smoothness)


def _check(model: Model) -> None:
    points = model.sites.coordinates
    if points.ndim != 2 or points.shape[1] != 2 or not len(points) or not np.isfinite(points).all():
        raise ModelError("the sites' coordinates must be finite, of shape (n, 2) with n at least 1")
    function = entry(CORRELATIONS, "model.correlation", model.correlation)
    if not model.nugget or not all(0 <= share < 1 for share in model.nugget):
        raise ModelError("model.nugget: give one or more shares, each at least 0 and under 1")
    if not model.smoothness or not all(0 < value <= 20 for value in model.smoothness):
        raise ModelError("model.smoothness: give one or more values, each above 0 and at most 20")
    if len(model.smoothness) > 1 and not function.has_smoothness:
        able = " or ".join(f'"{name}"' for name, f in CORRELATIONS.items() if f.has_smoothness)
        raise ModelError(f"model.smoothness: only model.correlation = {able} has one to learn")


def range_grid(model: Model) -> Floats:
    """The fine grid, over which phi is uniform: even if an end is stated, otherwise geometric."""
    stated = model.range
    low, high = stated.span or span(model.sites)
    if stated.coarse:
        low, high = min(*stated.coarse, low), max(*stated.coarse, high)
    if stated.min is None and stated.max is None and low > 0:
        return np.geomspace(low, high, stated.points or 41)
    if stated.max is not None:
        low, high = min(low, stated.max / 40), stated.max
    if stated.min is not None:
        low, high = stated.min, high if stated.max is not None else max(high, 4 * stated.min)
    if not 0 <= low <= high < np.inf:
        raise ModelError(f"model.range: min is {low:g} and max {high:g}; keep 0 <= min <= max")
    if low < high and stated.points == 1:
        raise ModelError("model.range.points: one point spans no range; to fix phi, set min = max")
    return np.linspace(low, high, 1 if low == high else stated.points or 41)


def phi_at_edge(
    grid: Floats, log_factor: Floats, fix: str = "widen model.range", digits: int = 3
) -> dict[str, str]:
    """The warning under its code, if the log Bayes factor, whose top is 0, peaks at an end."""
    best = int(log_factor.argmax())
    # Phi cannot go below 0, and a curve that is still flat peaks anywhere.
    if np.exp(log_factor).mean() < 0.25 and best in (0, len(grid) - 1) and grid[best] > 0:
        edge = f"The best phi, {grid[best]:.{digits}g}, is at the edge of its grid"
        return {"phi_at_edge": f"{edge}; {fix}."}
    return {}


def span(sites: Places) -> tuple[float, float]:
    """From where neighbours are all but independent, to where the whole network moves as one."""
    if len(sites) <= _FEW:
        between = distances(sites, sites)
        gaps, width = np.where(between > 0, between, np.inf).min(axis=1), between.max()
    else:
        distinct = Places(np.unique(sites.coordinates, axis=0), sites.on_globe)
        points = cartesian(distinct)
        # The two furthest apart are at the ends of some direction, or all but.
        along = (points @ direction[: points.shape[1]] for direction in _DIRECTIONS)
        ends = some(distinct, np.array([(each.argmin(), each.argmax()) for each in along]).ravel())
        gaps, width = nearest(distinct, distinct, 2)[0][:, -1], distances(ends, ends).max()
    return (float(np.median(gaps) / 4), float(4 * width)) if width else (0.25, 4.0)
