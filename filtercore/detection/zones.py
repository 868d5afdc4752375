"""The groups of neighbouring sites over which evidence is added up."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from filtercore.model import Places
from filtercore.model.space import nearest
from filtercore.numerics.arrays import Floats, Integers

SIZES = (1, 4, 12)
"""Each site is the centre of one zone of each size. The whole network is a zone too."""
LEVELS = len(SIZES) + 1
NEAR = 6
"""How many of its nearest others count as a site's neighbours."""
_SHARES = np.array([0.77, 0.12, 0.03, 0.08])


class Zones:
    """Each site with its nearest others, found by a tree, so that the cost is linear."""

    def __init__(self, places: Places) -> None:
        sites = len(places)
        own = np.arange(sites)[:, None]
        rows = nearest(places, places, max(SIZES))[1]
        # Among sites in one place, the tree need not give a site itself first, or at all.
        others = np.take_along_axis(rows, np.argsort(rows == own, kind="stable"), axis=1)
        self.neighbours: Integers = others[:, :-1]
        """(n, k): the rows of each site's nearest others, nearest first."""
        ordered = np.hstack([own, self.neighbours])
        self.members: dict[int, Integers] = {
            level: ordered[:, :size] for level, size in enumerate(SIZES) if size < max(sites, 2)
        }
        """For each level that the network is large enough to have, (zones, size)."""
        if sites > 1:
            self.members[len(SIZES)] = own.T
        self.shares: Floats = _SHARES / _SHARES[list(self.members)].sum()
        """Each level's share of the false alarms."""
        self._adders = {level: _adder(rows, sites) for level, rows in self.members.items()}

    def __iter__(self) -> Iterator[int]:
        return iter(self.members)

    def sums(self, level: int, values: Floats) -> Floats:
        """The sites' rows of `values`, added up over each zone."""
        return np.asarray(self._adders[level] @ values) if level else values


def _adder(members: Integers, sites: int) -> csr_array:
    starts = np.arange(0, members.size + 1, members.shape[1])
    return csr_array((np.ones(members.size), members.ravel(), starts), (len(members), sites))
