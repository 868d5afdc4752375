"""exp and log in single precision, written without calls or branches so that loops vectorise."""

import math

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from filtercore.numerics.compiled import inlined

Singles = NDArray[float32]

ONE, HALF = float32(1), float32(0.5)
_LOG_2 = float32(math.log(2))
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)


@inlined
def exp_parts(x: float32) -> tuple[float32, float32]:
    """exp(x), and exp(x) - 1 - x - x^2 / 2 to full precision however small x is."""
    bounded = min(max(x, float32(-80)), float32(80))
    power = np.floor(bounded * float32(1 / math.log(2)) + HALF)
    f = bounded - power * _LOG_2
    series = float32(1 / 120) + f * (float32(1 / 720) + f * float32(1 / 5040))
    cubic = f * f * f * (float32(1 / 6) + f * (float32(1 / 24) + f * series))
    scale = np.int32((np.int32(power) + 127) << 23).view(float32)
    value = scale * (ONE + f + HALF * f * f + cubic)
    return value, cubic if power == 0 else value - ONE - x - HALF * x * x


@inlined
def log(x: float32) -> float32:
    """Of a positive x, from the series of atanh."""
    bits = float32(x).view(np.int32)
    power = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    fraction = np.int32(bits - (power << 23)).view(float32)
    ratio = (fraction - ONE) / (fraction + ONE)
    square = ratio * ratio
    series = float32(2 / 5) + square * (float32(2 / 7) + square * float32(2 / 9))
    return float32(power) * _LOG_2 + ratio * (
        float32(2) + square * (float32(2 / 3) + square * series)
    )
