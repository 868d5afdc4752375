"""Draws of a correlated field at many sites, in linear time: Vecchia's (1988) approximation.

In a shuffled order, each site is drawn given its nearest neighbours among those drawn before it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from filtercore.model import Model, Places
from filtercore.model.space import Correlation, Shape, nearest, some
from filtercore.numerics.arrays import Floats, Integers

# Up to so many sites the draw is exact, and so many is also the size of a batch.
_EXACT, _NEIGHBOURS = 1000, 30


def colouring(model: Model, shape: Shape) -> Callable[[Floats], Floats]:
    """A function from n independent standard normals to n that have the correlation R."""
    correlation, count = Correlation(model), len(model.sites)
    if count <= _EXACT:
        root = np.linalg.cholesky(correlation.matrix(shape))
        return lambda white: root @ white
    order = np.random.default_rng(0).permutation(count)
    groups = np.column_stack([_earlier(some(model.sites, order)), np.arange(count)])
    rows = []
    for batch in np.array_split(groups, count // _EXACT):
        used = batch >= 0
        matrices = correlation.matrices(order[batch], shape) * (used[:, None] & used[..., None])
        matrices += np.eye(_NEIGHBOURS + 1) * ~used[:, None]
        last = np.linalg.inv(matrices)[:, -1]
        rows.append(last / np.sqrt(last[:, -1:]))
    used = groups >= 0
    whitening = sparse.csc_array((np.vstack(rows)[used], (np.nonzero(used)[0], groups[used])))
    solver, back = splu(whitening, permc_spec="NATURAL", diag_pivot_thresh=0), np.argsort(order)
    return lambda white: np.asarray(solver.solve(white)[back])


def _earlier(places: Places) -> Integers:
    """Each place's nearest among those before it, padded with -1."""
    found, start = np.full((len(places), _NEIGHBOURS), -1), 1
    while start < len(places):
        # At least half of the places searched are earlier than any that asks.
        asking = np.arange(start, stop := min(2 * start, len(places)))
        near = nearest(some(places, asking), some(places, np.arange(stop)), 3 * _NEIGHBOURS)[1]
        later = near >= asking[:, None]
        first = np.argsort(later, axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[asking, : first.shape[1]] = np.take_along_axis(np.where(later, -1, near), first, 1)
        start = stop
    return found
