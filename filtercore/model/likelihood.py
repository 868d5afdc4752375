"""The families inside kernels. Each log likelihood is `linear * x - weight * b(x)` + a constant."""

import math

from filtercore.numerics.compiled import inlined

POISSON, BINOMIAL, GAUSSIAN, GAMMA = range(4)

# Far beyond any rate, yet a product with any weight stays finite.
_LARGEST_EXPONENT = 300.0


@inlined
def is_discrete(kind: int) -> bool:
    """Whether y is a count."""
    return kind in (POISSON, BINOMIAL)


@inlined
def has_unit(kind: int) -> bool:
    """Whether x is in the readings' own unit, and not on a log scale."""
    return kind == GAUSSIAN


@inlined
def has_log_link(kind: int) -> bool:
    """Whether the rate is exp(x)."""
    return kind in (POISSON, GAMMA)


@inlined
def is_normal(kind: int) -> bool:
    """Whether the likelihood is a normal density in x, so that updates have a closed form."""
    return kind == GAUSSIAN


@inlined
def normal_cdf(z: float) -> float:
    """Accurate far into the lower tail."""
    return math.erfc(-z / math.sqrt(2)) / 2


@inlined
def coefficients(kind: int, y: float, exposure: float, dispersion: float) -> tuple[float, float]:
    """`linear` and `weight` for the sum y of readings; both 0 at a silent site."""
    if exposure == 0:
        return 0.0, 0.0
    if kind == GAMMA:
        return -exposure / dispersion, y / dispersion
    return y / dispersion, exposure / dispersion


@inlined
def derivatives(kind: int, x: float) -> tuple[float, float, float]:
    """The first three of b, which is exp(x), log(1 + exp(x)), x^2 / 2 or exp(-x)."""
    if kind == GAUSSIAN:
        return x, 1.0, 0.0
    if kind == BINOMIAL:
        odds = math.exp(-abs(x))
        rarer = odds / (1 + odds)
        p, variance = (rarer if x < 0 else 1 - rarer), rarer * (1 - rarer)
        return p, variance, variance * (1 - 2 * p)
    sign = -1.0 if kind == GAMMA else 1.0
    value = math.exp(min(sign * x, _LARGEST_EXPONENT))
    return sign * value, value, sign * value


@inlined
def bend(kind: int, x: float, step: float) -> float:
    """b(x + step) less its tangent at x, with no cancellation however large the counts."""
    if kind == GAUSSIAN:
        return step * step / 2
    if kind == GAMMA or (kind == BINOMIAL and x > 0):
        x, step = -x, -step
    scale = math.exp(min(x, _LARGEST_EXPONENT))
    growth = scale * math.expm1(step) if step < 30 else math.exp(min(x + step, _LARGEST_EXPONENT))
    if kind == BINOMIAL:
        p = scale / (1 + scale)
        if x + step > 40:
            return x + step - math.log1p(scale) - p * step
        return math.log1p(growth / (1 + scale)) - p * step
    return growth - scale * step


@inlined
def peak(kind: int, linear: float, weight: float) -> float:
    """Near the likelihood's maximum; half a count keeps it finite at the support's edge."""
    if kind == GAUSSIAN:
        return linear / weight
    if kind == GAMMA:
        return math.log(max(weight, 1e-300) / -linear)
    if kind == BINOMIAL:
        return math.log((linear + 0.5) / (weight - linear + 0.5))
    return math.log((linear + 0.5) / weight)


@inlined
def mode(kind: int, linear: float, weight: float, mean: float, precision: float) -> float:
    """The maximum of the likelihood times a normal density, by Newton's method in a bracket."""
    x = peak(kind, linear, weight)
    curvature = weight * derivatives(kind, x)[1]
    x += (mean - x) * precision / (precision + curvature)
    if kind == GAUSSIAN:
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
    if kind == GAUSSIAN:
        return (linear / weight - mean) / math.sqrt(variance + 1 / weight)
    top = mode(kind, linear, weight, mean, 1 / variance)
    gap = peak(kind, linear, weight) - top
    fall = (linear - weight * derivatives(kind, top)[0]) * gap - weight * bend(kind, top, gap)
    return math.copysign(math.sqrt((top - mean) ** 2 / variance + 2 * max(fall, 0.0)), top - mean)
