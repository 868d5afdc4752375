"""Counts of events."""

from math import exp, expm1, log

import numpy as np

from filtercore.model.families.base import LARGEST_COUNT, LARGEST_EXPONENT, Family, log_poisson
from filtercore.numerics.arrays import Floats


class Poisson(Family):
    """y ~ Poisson(exposure * exp(x)), so b(x) = exp(x)."""

    discrete, exponent = True, 1
    guess = 0.99, "The values are counts."

    @staticmethod
    def derivatives(x: float) -> tuple[float, float, float]:
        value = exp(min(x, LARGEST_EXPONENT))
        return value, value, value

    @staticmethod
    def bend(x: float, step: float) -> float:
        scale = exp(min(x, LARGEST_EXPONENT))
        growth = scale * expm1(step) if step < 30 else exp(min(x + step, LARGEST_EXPONENT))
        return growth - scale * step

    @staticmethod
    def peak(linear: float, weight: float) -> float:
        return log((linear + 0.5) / weight)

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return np.log((y + 0.5) / exposure), 1 / (y + 0.5)

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        return log_poisson(y, x + np.log(exposure))

    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(np.minimum(exposure * self.rate(x), LARGEST_COUNT)), float)
