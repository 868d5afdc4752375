"""A network, cut into overlapping tiles that each keep their own covariance.

Each site belongs to the core of one tile. A tile also holds a halo of the nearest other sites, so
that a site at the edge of a core has neighbours on every side. The whole filter is a single tile.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.model import Model, Places
from filtercore.model.space import Correlation, halved, nearest, some
from filtercore.model.state_space import StateSpace
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Integers

EARLIER, CORE, LATER = -1, 0, 1
"""A site is in a tile's core, or in that of a tile before or after it."""
_NEIGHBOURS = 24


class Tile(NamedTuple):
    """Its variables are laid out as they would be in a network of its m sites."""

    model: Model
    """That network."""
    correlation: Correlation
    sites: Integers
    turn: Integers
    """(m,): EARLIER, CORE or LATER."""
    variables: Integers
    span: slice
    """Where its covariance is, among all the tiles'."""

    def part(self, gaussians: Gaussians) -> Gaussians:
        """Of the network's."""
        return Gaussians(
            gaussians.mean.take(self.variables, axis=1),
            gaussians.covariance[:, self.span],
            gaussians.probabilities.take(self.sites, axis=1),
        )

    def located(self, variables: Integers) -> Integers:
        """The tile's own numbers for some of the network's variables."""
        return np.searchsorted(self.variables, variables)


class Tiling:
    """The tiles, given the number of the tile that owns each site."""

    def __init__(self, model: Model, space: StateSpace, owner: Integers) -> None:
        self.owner, self.size = owner, 0
        """`size` counts the entries of all the covariances."""
        self.tiles: list[Tile] = []
        for number, sites in enumerate(_with_halos(model.sites, owner)):
            own, variables = replace(model, sites=some(model.sites, sites)), space.variables(sites)
            start, self.size = self.size, self.size + len(variables) * (len(variables) + 1) // 2
            turn, span = np.sign(owner[sites] - number), slice(start, self.size)
            self.tiles.append(Tile(own, Correlation(own), sites, turn, variables, span))


def divided(places: Places, owner: Integers) -> Integers:
    """The owners, numbered from 0, once each core that is too large has been cut up."""
    cores = [
        part
        for core in _cores(owner)
        for part in halved(places, core, _pieces(len(core), len(owner)))
    ]
    after = np.empty_like(owner)
    for number, core in enumerate(cores):
        after[core] = number
    return after


def tile_sizes(sites: int) -> tuple[int, int]:
    """About how many tiles a network has, and how many sites each has."""
    return _pieces(sites, sites), min(sites, tuning.CORE_SITES + tuning.HALO_SITES)


def _pieces(core: int, sites: int) -> int:
    # A network that fits in one tile gains nothing from more. Cores may grow before they split.
    if sites <= tuning.CORE_SITES + tuning.HALO_SITES or 2 * core <= 3 * tuning.CORE_SITES:
        return 1
    return round(core / tuning.CORE_SITES)


def _cores(owner: Integers) -> list[Integers]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)


def _with_halos(places: Places, owner: Integers) -> list[Integers]:
    """The halo has each core site's nearest neighbour, then each one's second, and so on."""
    if len(cores := _cores(owner)) == 1:
        return cores
    neighbours, tiles = nearest(places, places, _NEIGHBOURS)[1], []
    for number, core in enumerate(cores):
        outside = (by_rank := neighbours[core].T.ravel())[owner[by_rank] != number]
        firsts = np.sort(np.unique(outside, return_index=True)[1])
        tiles.append(np.union1d(core, outside[firsts[: tuning.HALO_SITES]]))
    return tiles
