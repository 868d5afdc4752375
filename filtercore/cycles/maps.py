"""The cycles between the sites: equation 11 of docs/models.md."""

import numpy as np

from filtercore.model import Places
from filtercore.model.space import cartesian, nearest, span
from filtercore.numerics.arrays import Floats

_NEIGHBOURS = 8
_JITTER = 1e-9  # Twin sites would make the system singular.


class NearestKriging:
    """Simple kriging from each target's nearest sites.

    The correlation is exponential, and its range is the usual gap between neighbours.
    """

    def __init__(self, sites: Places, targets: Places) -> None:
        points = cartesian(sites)
        reach = 4 * span(Places(points))[0]
        self._rows = nearest(targets, sites, _NEIGHBOURS)[1]
        near = points[self._rows]
        between = np.exp(-np.linalg.norm(near[:, None] - near[:, :, None], axis=3) / reach)
        between += _JITTER * np.eye(near.shape[1])
        to_target = np.exp(-np.linalg.norm(near - cartesian(targets)[:, None], axis=2) / reach)
        self._weights = np.linalg.solve(between, to_target[..., None])[..., 0]
        self.unexplained = np.maximum(1 - (self._weights * to_target).sum(axis=1), 0)
        """The share of each target's variance that the sites say nothing of."""

    def mean(self, values: Floats) -> Floats:
        """At the targets, of values at the sites."""
        return np.asarray((self._weights * values[self._rows]).sum(axis=1))

    def variance(self, variances: Floats) -> Floats:
        """What independent errors at the sites pass on to the targets."""
        return np.asarray((self._weights**2 * variances[self._rows]).sum(axis=1))
