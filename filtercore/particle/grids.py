"""The fine grid, where Bayes factors are evaluated, and the coarse one, where samples are drawn."""

from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import linalg

from filtercore.model import Model, ModelError
from filtercore.model.space import Correlation, Shape, range_grid
from filtercore.numerics.arrays import Floats, Integers

_COARSE_RANGES = 6
_COARSE_OTHERS = 3


class Grids:
    """Each is the product of the candidates for phi, the nugget and the smoothness."""

    def __init__(self, model: Model, samples: int | tuple[int, ...]) -> None:
        phi = range_grid(model)
        others = [np.unique(np.array(values, float)) for values in (model.nugget, model.smoothness)]
        self.axes = (phi, *others)
        self.shapes = [Shape(*point) for point in product(*(axis.tolist() for axis in self.axes))]
        self.fine = len(self.shapes)
        """How many of `shapes` are the fine grid's. Coarse points that lie off it follow."""

        ranges = _coarse_ranges(phi, model.range.coarse)
        sizes = [samples] * len(ranges) if isinstance(samples, int) else samples
        if len(sizes) != len(ranges):
            raise ModelError(
                f"filter.samples: there are {len(sizes)} sizes for {len(ranges)} points of "
                "model.range.coarse; give one for each point, or a single number"
            )
        rest = list(product(*(_spread(axis, _COARSE_OTHERS) for axis in others)))
        coarse = [Shape(value, *other) for value in ranges for other in rest]
        self.shapes += [shape for shape in coarse if shape not in self.shapes]
        self.coarse = np.array([self.shapes.index(shape) for shape in coarse])
        """(K,): where each coarse point is in `shapes`."""
        self.sizes = np.repeat(sizes, len(rest))
        """(K,): the paper's L_k."""
        self.groups = [slice(*ends) for ends in pairwise([0, *np.cumsum(self.sizes).tolist()])]
        """The samples of each coarse point."""

    @cached_property
    def group_of(self) -> Integers:
        """(S,): each sample's coarse point. Lazy, since S may yet be refused as too large."""
        return np.repeat(np.arange(len(self.coarse)), self.sizes)


def precisions(grids: Grids, correlation: Correlation) -> tuple[Floats, Floats]:
    """R^-1, (J, n, n), and log |R|, (J,), at each of the grids' shapes."""
    inverses, log_determinants = [], []
    for shape in grids.shapes:
        factor = linalg.cholesky(correlation.matrix(shape), lower=True)
        root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        inverses.append(root.T @ root)
        log_determinants.append(2 * np.log(np.diag(factor)).sum())
    return np.array(inverses), np.array(log_determinants)


def _coarse_ranges(fine: Floats, stated: tuple[float, ...] | None) -> list[float]:
    if stated is None:
        return _spread(fine, _COARSE_RANGES)
    if not stated or len(set(stated)) < len(stated) or not all(0 <= x < np.inf for x in stated):
        raise ModelError("model.range.coarse: list one or more different ranges, each 0 or more")
    nearest = fine[np.abs(fine[:, None] - stated).argmin(axis=0)]
    return list(np.where(np.isclose(nearest, stated, rtol=1e-9, atol=0), nearest, stated).tolist())


def _spread(axis: Floats, count: int) -> list[float]:
    """The middles of `count` equal parts of the axis."""
    middles = (np.arange(count) + 0.5) * len(axis) / count
    return list(axis[np.unique(middles.astype(int))].tolist())
