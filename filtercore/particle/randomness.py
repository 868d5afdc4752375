"""Random numbers inside kernels, from SplitMix64.

Each sample has a counter of its own, so no result depends on how samples are dealt to threads.
A function takes the counter, and returns it advanced beside the draw.
"""

import math

import numpy as np
from numpy import float32, uint64
from numpy.random import Generator
from numpy.typing import NDArray

from filtercore.numerics.compiled import inlined
from filtercore.particle import single
from filtercore.particle.single import HALF, ONE, Singles

Counters = NDArray[uint64]

_STRIDE = uint64(0x9E3779B97F4A7C15)


def counters(rng: Generator, samples: int) -> Counters:
    """A fresh counter for each sample."""
    return rng.integers(2**64, size=samples, dtype=uint64)


@inlined
def _bits(counter: uint64) -> uint64:
    bits = (counter ^ (counter >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@inlined
def _normal_pair(counter: uint64) -> tuple[float32, float32]:
    """The two independent normals at this counter, by the Box-Muller transform."""
    bits = _bits(counter)
    high, low = np.int32(bits >> uint64(33)), np.int32(bits)
    radius = np.sqrt(abs(float32(-2) * single.log((float32(high) + HALF) * float32(2**-31))))
    # Half of an angle in (-pi, pi), where short series do; then the double-angle formulas.
    angle = float32(low) * float32(math.pi * 2**-32)
    s = angle * angle
    tail = float32(1 / 362880) - s * float32(1 / 39916800)
    sine = angle * (
        ONE - s * (float32(1 / 6) - s * (float32(1 / 120) - s * (float32(1 / 5040) - s * tail)))
    )
    tail = float32(1 / 720) - s * (float32(1 / 40320) - s * float32(1 / 3628800))
    cosine = ONE - s * (HALF - s * (float32(1 / 24) - s * tail))
    return radius * (cosine * cosine - sine * sine), radius * float32(2) * sine * cosine


@inlined
def uniform(counter: uint64) -> tuple[float, uint64]:
    """In (0, 1)."""
    return (float(np.int64(_bits(counter) >> uint64(12))) + 0.5) * 2.0**-52, counter + _STRIDE


@inlined
def normal(counter: uint64) -> tuple[float, uint64]:
    """Standard."""
    return np.float64(_normal_pair(counter)[0]), counter + _STRIDE


@inlined
def fill_normals(counter: uint64, normals: Singles) -> uint64:
    """Fill an array of even length. In bulk they cost a tenth as much."""
    half = len(normals) // 2
    first, second = normals[:half], normals[half:]
    for k in range(half):
        first[k], second[k] = _normal_pair(counter + uint64(k) * _STRIDE)
    return counter + uint64(half) * _STRIDE


@inlined
def chi_square(counter: uint64, degrees: float, z: float) -> tuple[float, uint64]:
    """Marsaglia and Tsang's method, for 2 degrees of freedom or more. It tries z first."""
    shape = degrees / 2 - 1 / 3
    while True:
        u, counter = uniform(counter)
        cube = (1 + z * (1 / math.sqrt(9 * shape))) ** 3
        if cube > 0 and (
            u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + shape * (1 - cube + math.log(cube))
        ):
            return 2 * shape * cube, counter
        z, counter = normal(counter)


@inlined
def normal_between(counter: uint64, low: float, high: float) -> tuple[float, uint64]:
    """A standard normal cut to an interval, by rejection from whichever envelope fits it best."""
    if not low < high:
        return low, counter
    sign = -1.0 if high < 0 else 1.0
    if sign < 0:
        low, high = -high, -low
    nearest = max(low, 0.0)
    while True:
        if (high - low) * max(nearest, 1.0) < 2:
            u, counter = uniform(counter)
            z = low + u * (high - low)
            log_accept = (nearest - z) * (nearest + z) / 2
        elif low < 0.5:
            z, counter = normal(counter)
            if low < z < high:
                return sign * z, counter
            continue
        else:
            u, counter = uniform(counter)
            rate = (low + math.hypot(low, 2.0)) / 2
            z = low - math.log(u) / rate
            log_accept = -((z - rate) ** 2) / 2
        u, counter = uniform(counter)
        if z <= high and math.log(u) <= log_accept:
            return sign * z, counter
