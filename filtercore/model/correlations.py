"""The correlation functions, each of the distance over phi and of the smoothness."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from filtercore.numerics.arrays import Floats


class CorrelationFunction(NamedTuple):
    """It must be positive definite in three dimensions, as places on the globe are."""

    curve: Callable[[Floats, float], Floats]
    on_arcs: bool = False
    """Whether it stays valid with distances over the globe. The rest get chords through it."""
    has_smoothness: bool = False


def _spherical(scaled: Floats, _: float) -> Floats:
    scaled = np.minimum(scaled, 1)
    return 1 - scaled * (3 - scaled**2) / 2


def _matern(scaled: Floats, smoothness: float) -> Floats:
    scaled = scaled * np.sqrt(2 * smoothness)
    if smoothness in (0.5, 1.5, 2.5):
        polynomial = 1 + scaled * (smoothness > 1) + scaled**2 / 3 * (smoothness > 2)
        return np.asarray(polynomial * np.exp(-scaled))
    positive = scaled.clip(1e-12, 1e4)
    log = smoothness * np.log(positive / 2) - special.gammaln(smoothness) - positive
    curve = np.minimum(2 * np.exp(log) * special.kve(smoothness, positive), 1)
    return np.where(scaled > 0, curve, 1)


CORRELATIONS = {
    "exponential": CorrelationFunction(lambda scaled, _: np.exp(-scaled), on_arcs=True),
    "matern": CorrelationFunction(_matern, has_smoothness=True),
    "spherical": CorrelationFunction(_spherical),
    "gaussian": CorrelationFunction(lambda scaled, _: np.exp(-(scaled**2))),
}
