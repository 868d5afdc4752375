"""The families inside kernels, where a family is its `kind`. `Family` documents each function.

A kernel branches on `kind` as it runs, so it is compiled once for all the families.
"""

import math
from collections.abc import Callable

from filtercore.model.families import FAMILIES
from filtercore.numerics.compiled import inlined, switch

_ALL = FAMILIES.values()
is_discrete: Callable[[int], bool] = switch("is_discrete", [f.discrete for f in _ALL])
has_trials: Callable[[int], bool] = switch("has_trials", [f.trials for f in _ALL])
has_unit = switch("has_unit", [f.scale == "mean" for f in _ALL])
has_log_link = switch("has_log_link", [f.scale == "log rate" for f in _ALL])
is_normal = switch("is_normal", [f.normal for f in _ALL])
is_censored = switch("is_censored", [f.censored for f in _ALL])
exponent = switch("exponent", [f.exponent for f in _ALL])
coefficients = switch("coefficients", [f.linear_and_weight for f in _ALL])
derivatives: Callable[[int, float], tuple[float, float, float]]
derivatives = switch("derivatives", [f.derivatives for f in _ALL])
bend: Callable[[int, float, float], float] = switch("bend", [f.bend for f in _ALL])
peak: Callable[[int, float, float], float] = switch("peak", [f.peak for f in _ALL])


@inlined
def is_limit(kind: int, linear: float) -> bool:
    """Whether a reading says only that it is no more than the likelihood's `peak`."""
    return is_censored(kind) and linear <= 0


@inlined
def normal_cdf(z: float) -> float:
    """Accurate far into the lower tail."""
    return math.erfc(-z / math.sqrt(2)) / 2


@inlined
def mode(kind: int, linear: float, weight: float, mean: float, precision: float) -> float:
    """The maximum of the likelihood times a normal density, by Newton's method in a bracket."""
    x = peak(kind, linear, weight)
    curvature = weight * derivatives(kind, x)[1]
    x += (mean - x) * precision / (precision + curvature)
    if is_normal(kind):
        return x
    low, high, reach = -math.inf, math.inf, 2.0
    for _ in range(400):
        first, second, _ = derivatives(kind, x)
        slope = linear - weight * first - precision * (x - mean)
        step = slope / (weight * second + precision + 1e-300)
        if step * slope < 1e-14 or abs(step) < 1e-14:
            return x + step
        low, high = (x, high) if slope > 0 else (low, x)
        if abs(step) > reach:
            step, reach = math.copysign(reach, step), 2 * reach
        x = x + step if low < x + step < high else (low + high) / 2
    return x


@inlined
def surprise(kind: int, linear: float, weight: float, mean: float, variance: float) -> float:
    """How many standard deviations a reading lies above a normal forecast of x.

    It is the signed root of the deviance, which stays right for small counts and for zeros.
    """
    if is_normal(kind) or is_censored(kind):
        score = (peak(kind, linear, weight) - mean) / math.sqrt(variance + 1 / weight)
        return min(score, 0.0) if is_limit(kind, linear) else score
    top = mode(kind, linear, weight, mean, 1 / variance)
    gap = peak(kind, linear, weight) - top
    fall = (linear - weight * derivatives(kind, top)[0]) * gap - weight * bend(kind, top, gap)
    return math.copysign(math.sqrt((top - mean) ** 2 / variance + 2 * max(fall, 0.0)), top - mean)
