"""One reading against one normal predictor: the integral that each update rests on."""

import math

import numpy as np

from filtercore.model.likelihood import (
    bend,
    derivatives,
    exponent,
    is_censored,
    is_limit,
    is_normal,
    mode,
    normal_cdf,
    peak,
)
from filtercore.numerics.compiled import inlined
from filtercore.numerics.vectorised import exp_parts

# Two Gauss-Hermite rules, end to end. The short one serves where the integrand is nearly normal.
# Nodes of no weight pad each to a length that the processor takes in whole batches.
_LENGTH, _NEARLY_NORMAL = 16, 0.1
_NODES, _WEIGHTS = np.hstack(
    [np.pad(np.polynomial.hermite_e.hermegauss(n), ((0, 0), (0, _LENGTH - n))) for n in (5, 13)]
)
_WEIGHTS /= math.sqrt(2 * math.pi)
_FAR_TAIL = -30.0  # A little further, and the normal's cdf underflows.


@inlined
def tilt(
    kind: int, linear: float, weight: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """Equation 10: log Z, its slope g in `mean`, and minus its second derivative, c.

    Z integrates the likelihood against N(mean, variance), up to a factor that only the reading
    sets. The posterior has mean `mean + variance * slope` and variance
    `variance - variance^2 * curvature`.
    """
    best = peak(kind, linear, weight)
    if is_limit(kind, linear):
        return _below(best - mean, variance + 1 / weight)
    if is_normal(kind) or is_censored(kind):
        curvature = 1 / (variance + 1 / weight)
        slope = (best - mean) * curvature
        return (math.log(curvature / weight) - slope * (best - mean)) / 2, slope, curvature
    precision = 1 / variance
    top = mode(kind, linear, weight, mean, precision)
    first, second, _ = derivatives(kind, top)
    width = 1 / math.sqrt(weight * second + precision)
    lean = linear - weight * first - precision * (top - mean)
    sign = exponent(kind)
    if sign != 0:  # Written twice, so that each loop is compiled for its own case.
        total, shift, square = _moments(kind, sign, weight, top, second, width, lean)
    else:
        total, shift, square = _moments(kind, 0, weight, top, second, width, lean)
    gap = top - best
    height = (linear - weight * derivatives(kind, best)[0]) * gap - weight * bend(kind, best, gap)
    height -= precision * (top - mean) ** 2 / 2
    return (
        height + math.log(total * width * math.sqrt(precision)),
        (top + shift - mean) * precision,
        max(1 - (square - shift * shift) * precision, 0.0) * precision,
    )


@inlined
def _moments(
    kind: int, sign: int, weight: float, top: float, second: float, width: float, lean: float
) -> tuple[float, float, float]:
    """The mass, and two moments about the mode, by Gauss-Hermite quadrature."""
    total, shift, square = 0.0, 0.0, 0.0
    start = np.uint64(0 if width < _NEARLY_NORMAL else _LENGTH)  # Unsigned: no index wraps round.
    for each in range(_LENGTH):
        node = start + np.uint64(each)
        step = width * _NODES[node]
        bent = second * exp_parts(sign * step)[1] if sign else bend(kind, top, step)
        # The integrand over the normal density that has its mode and curvature.
        excess = lean * step - weight * (bent - second * step * step / 2)
        mass = _WEIGHTS[node] * exp_parts(excess)[0]
        total, shift, square = total + mass, shift + mass * step, square + mass * step * step
    return total, shift / total, square / total


@inlined
def _below(gap: float, variance: float) -> tuple[float, float, float]:
    """As `tilt`, where Z is the chance that a normal variable is at most `gap` above its mean."""
    sd = math.sqrt(variance)
    t = gap / sd
    log_height = -(t * t + math.log(2 * math.pi)) / 2
    if t > _FAR_TAIL:
        log_z = math.log(normal_cdf(t))
        hazard = math.exp(log_height - log_z)
        excess = hazard + t
    else:  # The continued fraction of Mills' ratio.
        excess = -1 / (t + 2 / (t + 3 / t))
        hazard = excess - t
        log_z = log_height - math.log(hazard)
    return log_z, -hazard / sd, hazard * excess / variance
