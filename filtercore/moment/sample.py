"""The sites that a large network's parameters are learnt from."""

import numpy as np

from filtercore import tuning
from filtercore.model import Places
from filtercore.model.space import cartesian, halved, nearest, some
from filtercore.model.state_space import StateSpace
from filtercore.numerics.arrays import Floats, Integers


def sample_size(space: StateSpace) -> int:
    """How many sites the network learns from. The paper's model is cheap, and can afford more."""
    sites = space.sites
    if space.plain:
        return min(sites, tuning.PLAIN_SAMPLE)
    if sites <= tuning.LEARNT_WHOLE:
        return sites
    return min(max(sites // 4, tuning.SMALLEST_SAMPLE), tuning.LARGEST_SAMPLE)


def chosen(places: Places, activity: Floats, size: int) -> Integers:
    """Clusters of the sites that report most, spread over the network.

    Neighbours show the range and the nugget, and far sites show what the whole network shares.
    """
    least = min(np.sort(activity)[-size], activity.mean())
    certain = np.flatnonzero(activity > least)
    taken = certain if len(certain) < size else certain[:0]
    free, points = np.setdiff1d(np.flatnonzero(activity >= least), taken), cartesian(places)
    regions = halved(places, free, -((len(taken) - size) // tuning.CLUSTER_SITES))
    for left, region in zip(range(len(regions), 0, -1), regions, strict=True):
        away = np.abs(points[region] - np.median(points[region], axis=0)).sum(axis=1)
        middle, free = some(places, region[[away.argmin()]]), np.setdiff1d(free, taken)
        cluster = nearest(middle, some(places, free), (size - len(taken)) // left)[1][0]
        taken = np.union1d(taken, free[cluster])
    return taken


def still_serves(sample: Integers, activity: Floats, size: int, chosen_among: int) -> bool:
    """Not once much of it has left or fallen silent, or the network has doubled."""
    sites = len(activity)
    if 3 * len(sample) < 2 * size:
        return False
    return sites < 2 * chosen_among and bool(2 * activity[sample].mean() >= activity.mean())
