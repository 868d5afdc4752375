"""The exponential and the normal's tail as plain arithmetic, good to about 12 digits.

A loop that calls the C library's takes one number at a time. With these, the compiler takes many.
"""

import math

import numpy as np
from scipy import special

from filtercore.numerics.compiled import inlined

_LOG_2, _LARGEST = math.log(2), 700.0
_TAYLOR = np.array([1 / math.factorial(power) for power in range(11, 1, -1)])


def _tail_series() -> np.ndarray:
    """P(Z > z) exp(z^2 / 2) / t is smooth in t = 4 / (4 + z). Its coefficients, in 2 t - 1."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda u: special.erfcx((8 / (u + 1) - 4) / 2**0.5) / (u + 1), 17
    )
    # Rounded, so that the kernels' cache does not depend on a machine's last digit.
    return np.polynomial.chebyshev.cheb2poly(series.coef.round(13))[::-1].copy()


_TAIL = _tail_series()


@inlined
def exp_parts(x: float) -> tuple[float, float]:
    """exp(x), and exp(x) - 1 - x with no cancellation. Beyond 700 either way, exp levels off."""
    bounded = min(max(x, -_LARGEST), _LARGEST)
    power = np.floor(bounded / _LOG_2 + 0.5)
    rest, series = bounded - power * _LOG_2, 0.0
    for k in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[k]
    series *= rest * rest
    scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    value = scale * (1 + rest + series)
    return value, series if power == 0 else value - 1 - x


@inlined
def normal_tail(z: float) -> float:
    """P(Z > |z|)."""
    t, series = 4 / (4 + abs(z)), 0.0
    for k in range(len(_TAIL)):
        series = series * (2 * t - 1) + _TAIL[k]
    return t * series * exp_parts(-z * z / 2)[0]
