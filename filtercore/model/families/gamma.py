"""Positive measurements, with errors in proportion to their size."""

from math import exp, expm1, log
from typing import Any

import numpy as np

from filtercore.model.families.base import LARGEST_EXPONENT, Family, log_poisson
from filtercore.numerics.arrays import Floats

_LARGEST_RATE = 1e38


class Gamma(Family):
    """The sum of `exposure` readings, each gamma with mean exp(x) and shape 1 / `dispersion`."""

    positive, exponent, dispersion_is = True, -1, "squared coefficient of variation"
    guess = 0.999, "The values are positive, and not whole."

    @staticmethod
    def linear_and_weight(y: Any, exposure: Any, dispersion: float) -> tuple[Any, Any]:
        return -exposure / dispersion, y / dispersion

    @staticmethod
    def derivatives(x: float) -> tuple[float, float, float]:
        value = exp(min(-x, LARGEST_EXPONENT))
        return -value, value, -value

    @staticmethod
    def bend(x: float, step: float) -> float:
        scale = exp(min(-x, LARGEST_EXPONENT))
        growth = scale * expm1(-step) if step > -30 else exp(min(-x - step, LARGEST_EXPONENT))
        return growth + scale * step

    @staticmethod
    def peak(linear: float, weight: float) -> float:
        return log(max(weight, 1e-300) / -linear)

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return np.log(y / exposure), self.dispersion / exposure

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        shape = exposure / self.dispersion
        return log_poisson(shape, np.log(y / self.dispersion) - x) + np.log(shape / y)

    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        y = rng.gamma(exposure / self.dispersion, self.dispersion * self.rate(x))
        return np.where(exposure > 0, np.maximum(y, 1e-300), 0.0)

    def saturated(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        cut = np.clip(y, exposure / _LARGEST_RATE, exposure * _LARGEST_RATE)
        return np.where(y > 0, cut, y), exposure
