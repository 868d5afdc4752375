"""The filter of all the sites, at one value of the parameters: equations 22 to 24.

There is one mean. Each tile filters its own readings with its own covariance, and its core's means
are kept. The variables that all sites share are then made to agree.
"""

import numpy as np

from filtercore.engine import Period
from filtercore.moment.bank import Bank, within
from filtercore.moment.belief import Belief
from filtercore.moment.innovation_outlier import outlier_of
from filtercore.moment.screening import SHARED, Verdicts
from filtercore.moment.tiles import CORE, EARLIER, Tile
from filtercore.moment.triangle import block, shift
from filtercore.moment.update import Gaussians, Observations, filtered
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import on_all_cores

# A variance below this share of the largest is rounding.
_NULL = 1e-13
# Robust readings can take precision away. The tiles together may take no more than half.
_LEAST_PRECISION = 0.5


def advanced(bank: Bank, before: Belief, period: Period, verdicts: Verdicts) -> Belief:
    """The belief after `period`."""
    data, tiles = bank.observations(before.steps, [(period, verdicts)]), before.tiling.tiles
    if len(tiles) == 1:
        transition = within(before.dynamics, tiles[0])
        after = filtered(bank.family.kind, before.gaussians, transition, data)[0]
    else:
        after = _by_tiles(bank, before, data._replace(outlier=_outlier(bank, before, period, data)))
    return before._replace(gaussians=after, steps=before.steps + 1)


def _outlier(bank: Bank, before: Belief, period: Period, data: Observations) -> Floats:
    """Equation 8 is a matter for the whole network, so it is settled before the tiles start."""
    transition = before.dynamics.transition
    if not len(transition.shares):
        return np.zeros((1, 2))
    means, variances = before.at_points(bank.space.loading(before.steps, *period[2:4]), 1)
    variances = variances + transition.noise.variances[0, 1] + data.extra_variance
    linear, weight = np.vstack([data.linear, data.weight]) * transition.precision[0]
    weight *= data.treatment[0] == SHARED
    sizes = outlier_of(bank.family.kind, linear, weight, (means + data.offset)[0], variances[0])
    return np.array([sizes[:2]])


def _by_tiles(bank: Bank, before: Belief, data: Observations) -> Gaussians:
    tiles, shared = before.tiling.tiles, np.flatnonzero(bank.space.scopes == "network")
    rank, after = np.argsort(data.order[0]), Gaussians(*map(np.empty_like, before.gaussians))
    mean, root, whitening = _prior(before, shared, data.outlier[0])

    def taken(tile: Tile) -> tuple[Floats, Floats, Floats]:
        """The tile's mean, and the shared variables before its core, after it, and at the end."""
        own = _within(data, tile, rank, shared)
        transition = within(before.dynamics, tile)
        found, _, trace = filtered(bank.family.kind, tile.part(before.gaussians), transition, own)
        core = tile.turn == CORE
        after.covariance[:, tile.span] = found.covariance
        after.probabilities[:, tile.sites[core]] = found.probabilities[:, core]
        done = tile.turn <= np.array([[EARLIER], [CORE], [np.inf]])
        slope, curvature, cross = trace[:, 0], trace[:, 1], trace[:, 2:] @ whitening.T
        lost = (cross.T * (done * curvature)[:, None]) @ cross
        return found.mean[0], done * slope @ cross, np.eye(len(whitening)) - lost

    means, *stages = zip(*on_all_cores(taken, tiles), strict=True)
    centres, covariances = map(np.array, stages)
    precisions = np.linalg.inv(covariances)
    centre, covariance = _agreed(centres, precisions)

    # Equation 24.
    owners = np.append(before.tiling.owner, -1)[bank.space.site_of]
    gains, moves = whitening.T @ precisions[:, 2], centre - centres[:, 2]
    for number, (tile, own) in enumerate(zip(tiles, means, strict=True)):
        change, triangle = covariance - covariances[number, 2], after.covariance[0, tile.span]
        shift(own, triangle, tile.located(shared), gains[number], moves[number], change)
        core = owners[tile.variables] == number
        after.mean[0, tile.variables[core]] = own[core]
    after.mean[0, shared] = mean + root @ centre
    return after


def _within(data: Observations, tile: Tile, rank: Integers, shared: Integers) -> Observations:
    """The tile's readings: those of earlier tiles first, then its core's, then the rest."""
    own = Observations._make([*(part.take(tile.sites, axis=1) for part in data[:-2]), *data[-2:]])
    return own._replace(
        order=np.lexsort((rank[tile.sites], tile.turn))[None],
        columns=tile.located(own.columns),
        traced=tile.located(shared),
    )


def _prior(before: Belief, shared: Integers, outlier: Floats) -> tuple[Floats, Floats, Floats]:
    """The shared variables are `mean + root @ u` for a standard normal u; `whitening` gives u."""
    tile, transition = before.tiling.tiles[0], before.dynamics.transition
    decay, gained = transition.decay[0, shared], transition.variance[0, shared]
    if len(transition.shares):
        gained = gained + outlier @ transition.shares[:, shared]
    covariance = block(before.gaussians.covariance[0, tile.span], tile.located(shared))
    covariance = decay[:, None] * covariance * decay + np.diag(gained)
    sds = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    sizes, directions = np.linalg.eigh(covariance / sds / sds[:, None])
    sizes, directions = np.sqrt(sizes[sizes > _NULL]), directions[:, sizes > _NULL]
    mean = decay * before.gaussians.mean[0, shared]
    return mean, sds[:, None] * directions * sizes, (directions / sizes).T / sds


def _agreed(centres: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """Equation 23: the prior of u, times what each core added to what its tile knew before."""
    pulls = np.einsum("tsij,tsj->si", precisions, centres)
    added = (precisions[:, 1] - precisions[:, 0]).sum(axis=0)
    sizes, directions = np.linalg.eigh(np.eye(len(added)) + added)
    covariance = directions / np.maximum(sizes, _LEAST_PRECISION) @ directions.T
    return covariance @ (pulls[1] - pulls[0]), covariance
