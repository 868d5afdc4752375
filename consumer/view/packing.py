"""Arrays made small enough to carry inside a page. assets/unpack.js is the other half."""

import zlib
from base64 import b64encode
from typing import Any

import numpy as np

from filtercore.numerics.arrays import Floats

# Bits of mantissa: enough for three figures, and enough to resolve an interval however narrow.
_BITS, _BITS_WITHIN_INTERVAL = 11, 7


def rounded(values: Floats, width: Floats | float = np.inf) -> Floats:
    """Values less the bits that nobody will see, given the `width` of the interval about each."""
    fraction, exponent = np.frexp(values)
    with np.errstate(all="ignore"):
        needed = np.ceil(np.log2(np.abs(values) / width)) + _BITS_WITHIN_INTERVAL
    scale = 2.0 ** np.fmin(np.fmax(needed, _BITS), 53)
    return np.asarray(np.ldexp(np.round(fraction * scale) / scale, exponent))


def packed(values: Floats) -> dict[str, Any]:
    """A matrix, exactly. It packs best when neighbours in a row are alike."""
    with np.errstate(over="ignore"):
        single = values.astype("<f4")
    exact = single if np.array_equal(single, values, equal_nan=True) else values.astype("<f8")
    # Each byte of a float goes with the same byte of the others, as a step from the one before.
    planes = exact.ravel().view(np.uint8).reshape(-1, exact.itemsize).T.ravel()
    steps = np.diff(planes, prepend=np.uint8(0))
    return {"shape": values.shape, "packed": b64encode(zlib.compress(steps.tobytes())).decode()}
