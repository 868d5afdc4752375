"""Sites whose value is absurd for where they are: a Hampel identifier over nearest neighbours."""

import numpy as np

from filtercore.numerics.arrays import Floats

# A site is judged against so many neighbours, of which the nearest few may bear it out.
_NEIGHBOURS, _WITNESSES = 6, 3
# Trust falls from 1 to 0 between this many scales from the neighbours' median, and twice as many.
_DOUBTED = 3.5
_MAD_TO_SD = 1.4826
_REWEIGHTINGS = 30


def robust_residuals(values: Floats, design: Floats) -> Floats:
    """Of a regression by least absolute deviations. The first column of `design` is constant.

    With few rows for each column the fit would pass through most of them, so none is made.
    """
    rows, columns = design.shape
    if columns == 1 or rows < 3 * columns or not np.ptp(values):
        return values
    roots = np.ones(rows)
    for _ in range(_REWEIGHTINGS):
        residuals = values - design @ np.linalg.lstsq(design * roots[:, None], values * roots)[0]
        roots = np.maximum(np.abs(residuals), 1e-9 * np.ptp(values)) ** -0.5
    return np.asarray(residuals)


def spatial_trust(values: Floats, between: Floats, least_variance: float) -> Floats:
    """Equation 9 of docs/maps.md: from 0 to 1 for each site, given their distances, (n, n).

    Differences of about `least_variance` are never doubted. Nor is either of only two sites.
    """
    count = len(values)
    if count < 3:
        return np.ones(count)
    windows = np.argsort(between - np.eye(count), axis=1, kind="stable")[:, : _NEIGHBOURS + 1]
    away = values[windows] - np.median(values[windows], axis=1, keepdims=True)
    local = _MAD_TO_SD * np.median(np.abs(away), axis=1)
    borne_out = (np.sign(away[:, :1]) * away[:, 1 : _WITNESSES + 1]).max(axis=1)
    scales = np.maximum(local, borne_out).clip(max(np.median(local), np.sqrt(least_variance)))
    # A scale from few sites is often far too small.
    excess = np.abs(away[:, 0]) / (scales * _DOUBTED * (1 + 3 / (count - 2))) - 1
    return np.asarray((1 - excess.clip(0, 1) ** 2) ** 2)
