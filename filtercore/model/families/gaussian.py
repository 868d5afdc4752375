"""Measurements of either sign, with errors of one size."""

import numpy as np

from filtercore.model.families.base import LARGEST_COUNT, Family
from filtercore.numerics.arrays import Floats

_MOST_DEVIATIONS = 1e13


class Gaussian(Family):
    """The sum of `exposure` readings, each normal with mean x and variance `dispersion`."""

    scale, normal, dispersion_is = "mean", True, "variance"
    negligible = 1e-40  # The readings may be in any unit.
    guess = 0.0, "The values are neither counts nor all positive."

    @staticmethod
    def derivatives(x: float) -> tuple[float, float, float]:
        return x, 1.0, 0.0

    @staticmethod
    def bend(x: float, step: float) -> float:
        return step * step / 2

    @staticmethod
    def peak(linear: float, weight: float) -> float:
        return linear / weight

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return y / exposure, self.dispersion / exposure

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        variance = exposure * self.dispersion
        return -((y - exposure * x) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(exposure * x, np.sqrt(exposure * self.dispersion))

    def saturated(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        limit = _MOST_DEVIATIONS * np.sqrt(exposure) * np.sqrt(self.dispersion)
        if self.learnt:
            limit = LARGEST_COUNT * exposure
        return np.clip(y, -limit, limit), exposure

    def rate(self, x: Floats) -> Floats:
        return x

    def link(self, rate: Floats) -> Floats:
        return rate
