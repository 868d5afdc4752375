"""A state, carried over to other sites: equation 25.

Throughout, `rows` gives each present site's row among the earlier sites, or -1 if it is new.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from filtercore.model import Places
from filtercore.model.prior import Hyperparameters
from filtercore.model.space import Correlation, Shape
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.design import Quadratic
from filtercore.moment.noise import first_probabilities
from filtercore.moment.screening import Sensors
from filtercore.moment.tiles import Tile, Tiling
from filtercore.moment.track import Track, Window
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Floats, Integers

# The range's coordinate stays within this many prior standard deviations when its grid changes.
_FURTHEST = 2.5


def picked(values: Any, rows: Integers, fresh: Any, axis: int = 0) -> Any:
    """Each site's earlier value along this axis, or `fresh` if it has none."""
    known = (rows >= 0).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.where(known, values.take(rows, axis=axis), fresh)


def adopted_sensors(sensors: Sensors, rows: Integers) -> Sensors:
    """A new site has yet to be heard."""
    pairs = zip(sensors, Sensors.unheard(len(rows)), strict=True)
    return Sensors(*(picked(old, rows, fresh) for old, fresh in pairs))


def adopted_window(window: Window, rows: Integers) -> Window:
    """A new site was silent."""
    parts: dict[str, Any] = {
        name: picked(part, rows, part.dtype.type(0), axis=1)
        for name, part in window._asdict().items()
        if part is not None and part.ndim > 1
    }
    turns = picked(np.argsort(window.order, axis=1), rows, -1, axis=1)
    return window._replace(**parts)._replace(order=np.argsort(turns, axis=1, kind="stable"))


def adopted_track(before: Bank, track: Track, after: Bank, rows: Integers) -> Track:
    """The filters that learn, and all that they would be refitted from."""
    track, steps = regridded(before, track, after), track.counts.steps

    def carried(gaussians: Gaussians, step: int) -> Gaussians:
        if not (points := len(gaussians.mean)):
            return gaussians
        dynamics = after.dynamics(track.design.points()[:points], track.hyper)
        source, target = (before, before.tiling), (after, after.tiling)
        return adopted_gaussians(gaussians, source, target, rows, dynamics, track.hyper, step)

    return track._replace(
        anchor=carried(track.anchor, steps - len(track.window.day)),
        gaussians=carried(track.gaussians, steps),
        window=adopted_window(track.window, rows),
        sensors=adopted_sensors(track.sensors, rows),
    )


def regridded(before: Bank, track: Track, after: Bank) -> Track:
    """The default grid of phi follows the sites, so the same phi may need another coordinate."""
    grid, centre = after.parameters.candidates["phi"], track.design.centre.copy()
    if len(grid) == 1 or np.array_equal(grid, before.parameters.candidates["phi"]):
        return track
    share = np.interp(before.parameters.value("phi", centre[0], 1.0), grid, _shares(grid))
    centre[0] = special.ndtri(share).clip(-_FURTHEST, _FURTHEST)
    slope, curvature = track.past
    past = Quadratic(slope + curvature @ (centre - track.design.centre), curvature)
    return track._replace(design=track.design._replace(centre=centre), past=past)


def _shares(grid: Floats) -> Floats:
    return np.linspace(0, 1, len(grid))


def adopted_gaussians(
    gaussians: Gaussians,
    source: tuple[Bank, Tiling],
    target: tuple[Bank, Tiling],
    rows: Integers,
    dynamics: Dynamics,
    hyper: Hyperparameters,
    step: int,
    parents: Integers | None = None,
) -> Gaussians:
    """After `step` periods. Each tile is made from an earlier one, its entry in `parents`."""
    (before, old), (after, new) = source, target
    origin, (mean, variances) = (
        before.space.variables(rows),
        after.space.prior(dynamics.values, hyper, step),
    )
    mean, covariance = picked(gaussians.mean, origin, mean, 1), np.empty((len(mean), new.size))
    for number, tile in enumerate(new.tiles):
        parent = old.tiles[0 if parents is None else parents[number]]
        own, wanted = parent.part(gaussians), origin[tile.variables]
        if np.array_equal(wanted, parent.variables):
            covariance[:, tile.span] = own.covariance
            continue
        held = np.where(np.isin(wanted, parent.variables), parent.located(wanted), -1)
        fresh = np.flatnonzero(held[: len(tile.sites)] < 0)
        joining = (rows[tile.sites[fresh]] < 0) & (new.owner[tile.sites[fresh]] == number)
        kriged = _kriged(parent, tile, fresh, dynamics.shapes)
        for point, shape in enumerate(dynamics.transition.shape):
            (weights, left), prior = kriged[shape], variances[point, tile.variables]
            mean[point, tile.sites[fresh[joining]]] = (
                weights[joining] @ own.mean[point, : len(parent.sites)]
            )
            covariance[point, tile.span] = _grown(
                own.covariance[point], held, fresh, weights, left, prior
            )
    unheard = first_probabilities(dynamics.transition.noise)
    return Gaussians(mean, covariance, picked(gaussians.probabilities, rows, unheard, axis=1))


def _kriged(
    parent: Tile, tile: Tile, fresh: Integers, shapes: list[Shape]
) -> list[tuple[Floats, Floats]]:
    """For each shape: the fresh sites' weights on the parent's, and the correlation left over."""
    known, found = parent.model.sites, []
    both = np.vstack([known.coordinates, tile.model.sites.coordinates[fresh]])
    correlation = Correlation(replace(tile.model, sites=Places(both, known.on_globe)))
    for matrix in map(correlation.matrix, shapes):
        among, cross = np.split(matrix[: len(known)], [len(known)], axis=1)
        weights: Floats = np.asarray(np.linalg.solve(among, cross).T)
        found.append((weights, matrix[len(known) :, len(known) :] - weights @ cross))
    return found


def _grown(
    triangle: Floats, held: Integers, fresh: Integers, weights: Floats, left: Floats, prior: Floats
) -> Floats:
    """The covariance of the variables in `held`, where -1 is one that starts from its prior."""
    size, sites = int((2 * len(triangle)) ** 0.5), weights.shape[1]
    old, lower = np.zeros((size + 1, size + 1)), np.tri(size, dtype=bool)
    old[:size, :size][lower] = old[:size, :size].T[lower] = triangle
    across = old[held]
    across[fresh] = weights @ old[:sites]
    new = across[:, held]
    new[:, fresh] = across[:, :sites] @ weights.T
    new[np.ix_(fresh, fresh)] += prior[0] * left
    own = np.setdiff1d(np.flatnonzero(held < 0), fresh)
    new[own, own] = prior[own]
    return np.asarray(new[np.tri(len(held), dtype=bool)])
