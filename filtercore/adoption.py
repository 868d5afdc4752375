"""Carrying what is known of each site over to a new list of sites.

`rows[i]` is the old row of new site i, or -1 for a site that is new or has moved.
"""

import numpy as np
from msgspec.structs import replace

from filtercore.detection.outliers import Outliers
from filtercore.model import Places
from filtercore.model.space import cartesian, some, span
from filtercore.numerics.arrays import Floats, Integers
from filtercore.scoring.misfit import Misfit

# A site is a stray if it is this many times further from the middle than most are.
_STRAY = 20.0


def gathered(values: Floats, rows: Integers, fill: float, axis: int = -1) -> Floats:
    """`values`, whose sites lie along `axis`, for the new sites."""
    padding = [(0, 0)] * values.ndim
    padding[axis] = (0, 1)
    return np.take(np.pad(values, padding, constant_values=fill), rows, axis)


def adopted_outliers(outliers: Outliers, rows: Integers) -> Outliers:
    first, found = outliers.first, outliers.found
    if found is not None:
        found = next(
            (replace(found, site=int(i)) for i in np.flatnonzero(rows == found.site)), None
        )
    first = None if first is None else gathered(first, rows, np.nan)
    return replace(outliers, first=first, found=found)


def adopted_misfit(misfit: Misfit, rows: Integers) -> Misfit:
    fills = {"reports": 0, "rates": np.nan, "latest": np.nan, "errors": 0, "votes": 0}
    return replace(misfit, **{k: gathered(getattr(misfit, k), rows, x) for k, x in fills.items()})


def settled_span(sites: Places, before: tuple[float, float] | None) -> tuple[float, float]:
    """The span that the range's defaults follow. It stays until it is out by a factor of 2.

    The furthest twentieth of the sites are left out if they are strays, as a wrong place would be.
    """
    points = cartesian(sites)
    away = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    limit = max(_STRAY * np.median(away), np.quantile(away, 0.95, method="lower"))
    low, high = span(some(sites, np.flatnonzero(away <= (limit or np.inf))))
    if before is not None and np.abs(np.log(np.divide((low, high), before))).max() < np.log(2):
        return before
    return low, high
