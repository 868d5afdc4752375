"""A period in which most of the network is far from its forecast: a lockdown, a passing cloud.

Left to the noise, every site would be an outlier, and no level would move until the next period.
So such a period gets innovations of its own size, at a price in likelihood that grows like the
log of that size. In effect the innovations have a normal core and power tails.
"""

import math

import numpy as np

from filtercore import tuning
from filtercore.model.likelihood import derivatives, has_unit, peak, surprise
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined, kernel


@inlined
def innovation_outlier(
    kind: int, linear: Floats, weight: Floats, means: Floats, variances: Floats
) -> tuple[float, float, float]:
    """Equation 8: its size W, mostly 0, the size W' of the sites' own part, and its log prior.

    The sizes are variances, and x is forecast as given.
    """
    errors = np.empty(len(means))
    lacking, count, far, typical = np.empty(len(means)), 0, 0, 0.0
    for site in range(len(means)):
        if weight[site]:
            best = peak(kind, linear[site], weight[site])
            variance = variances[site] + 1 / (weight[site] * derivatives(kind, best)[1] + 1e-100)
            errors[count] = best - means[site]
            lacking[count] = (errors[count] / tuning.FAR) ** 2 - variance
            # That takes the likelihood for normal, by which a few counts may pass for a surprise.
            if lacking[count] > 0:
                score = surprise(kind, linear[site], weight[site], means[site], variances[site])
                lacking[count] *= abs(score) > tuning.FAR
            far += lacking[count] > 0
            count, typical = count + 1, typical + 1 / variance
    if far < 2 or 2 * far <= count:
        return 0.0, 0.0, 0.0
    extra = _median(lacking[:count])
    if not has_unit(kind):
        extra = min(extra, tuning.LARGEST_OUTLIER_VARIANCE)
    # Sites that all move alike keep their differences. The sign makes this the upper median.
    typical_error = _median(errors[:count])
    spread = -_median(-((errors[:count] - typical_error) ** 2))
    return (
        extra,
        min(tuning.OWN_SPREAD * spread, extra),
        -tuning.OUTLIER_TAIL_POWER / 2 * math.log1p(extra * typical / count),
    )


@kernel
def outlier_of(
    kind: int, linear: Floats, weight: Floats, means: Floats, variances: Floats
) -> tuple[float, float, float]:
    """`innovation_outlier`, for Python to call."""
    return innovation_outlier(kind, linear, weight, means, variances)


@inlined
def _median(values: Floats) -> float:
    """The lower one, by quickselect, which compiles far sooner than NumPy's. Reorders `values`."""
    middle, low, high = (len(values) - 1) // 2, 0, len(values) - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j], i, j = values[j], values[i], i + 1, j - 1
        low, high = (i if j < middle else low), (j if i > middle else high)
    return float(values[middle])
