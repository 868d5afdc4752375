"""Successes in a known number of trials."""

from math import exp, expm1, log, log1p

import numpy as np
import scipy

from filtercore.model.families.base import LARGEST_COUNT, Family, log_poisson
from filtercore.numerics.arrays import Floats


class Binomial(Family):
    """y successes in `exposure` trials, whose log odds are x, so b(x) = log(1 + exp(x))."""

    scale, discrete, trials = "log odds", True, True

    @staticmethod
    def derivatives(x: float) -> tuple[float, float, float]:
        odds = exp(-abs(x))
        rarer = odds / (1 + odds)
        p, variance = (rarer if x < 0 else 1 - rarer), rarer * (1 - rarer)
        return p, variance, variance * (1 - 2 * p)

    @staticmethod
    def bend(x: float, step: float) -> float:
        if x > 0:
            x, step = -x, -step
        odds = exp(x)
        p = odds / (1 + odds)
        if x + step > 40:
            return x + step - log1p(odds) - p * step
        growth = odds * expm1(step) if step < 30 else exp(x + step)
        return log1p(growth / (1 + odds)) - p * step

    @staticmethod
    def peak(linear: float, weight: float) -> float:
        return log((linear + 0.5) / (weight - linear + 0.5))

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        successes, failures = y + 0.5, exposure - y + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        # Two Poisson counts given their total, which avoids the factorials' cancellation.
        size = np.log(exposure)
        successes = log_poisson(y, size + scipy.special.log_expit(x))
        failures = log_poisson(exposure - y, size + scipy.special.log_expit(-x))
        return successes + failures - log_poisson(exposure, size)

    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(exposure.astype(np.int64), self.rate(x)), dtype=float)

    def saturated(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        share = LARGEST_COUNT / np.maximum(exposure, LARGEST_COUNT)
        return y * share, exposure * share

    def rate(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.expit(x))

    def link(self, rate: Floats) -> Floats:
        return np.asarray(scipy.special.logit(np.clip(rate, 0, 1)))
