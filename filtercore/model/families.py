"""The exponential families: the law of a period's sum y, given the field x and the exposure."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from filtercore.model import Model, ModelError, likelihood
from filtercore.numerics.arrays import Floats

LARGEST_LOG_RATE = 170.0  # Its fourth power still fits a float.


@dataclass(frozen=True)
class Family(ABC):
    """Kernels see a family as `kind` and `coefficients`: see `filtercore.model.likelihood`."""

    dispersion: float = 1.0
    kind: ClassVar[int]
    support: ClassVar[str]

    def rate(self, x: Floats) -> Floats:
        """The mean of y per unit of exposure."""
        return np.exp(np.minimum(x, LARGEST_LOG_RATE))

    def link(self, rate: Floats) -> Floats:
        """The x that has this rate; infinite for a rate out of reach."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(rate, 0))

    def coefficients(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """`linear` and `weight` of the log likelihood; both 0 at a silent site."""
        return np.where(exposure > 0, y, 0.0) / self.dispersion, exposure / self.dispersion

    def allows(self, y: Floats, exposure: Floats) -> Floats:
        """Whether each y is in the support."""
        return np.asarray(y >= 0)

    @abstractmethod
    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """An estimate of x from y alone, and its variance."""

    @abstractmethod
    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        """With all constants."""

    @abstractmethod
    def draw(self, x: Floats, exposure: Floats, rng: Generator) -> Floats:
        """A y for each x."""


class Poisson(Family):
    """y ~ Poisson(exposure * exp(x))."""

    kind, support = likelihood.POISSON, "0 or more"

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return np.log((y + 0.5) / exposure), 1 / (y + 0.5)

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        return _log_poisson(y, x + np.log(exposure))

    def draw(self, x: Floats, exposure: Floats, rng: Generator) -> Floats:
        return np.asarray(rng.poisson(np.minimum(exposure * self.rate(x), 1e15)), dtype=float)


class Binomial(Family):
    """y successes in `exposure` trials, whose log odds are x."""

    kind, support = likelihood.BINOMIAL, "between 0 and the exposure"

    def rate(self, x: Floats) -> Floats:
        return np.asarray(special.expit(x))

    def link(self, rate: Floats) -> Floats:
        return np.asarray(special.logit(np.clip(rate, 0, 1)))

    def allows(self, y: Floats, exposure: Floats) -> Floats:
        return np.asarray((y >= 0) & (y <= exposure))

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        successes, failures = y + 0.5, exposure - y + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        # Two Poisson counts given their total, which avoids the factorials' cancellation.
        size = np.log(exposure)
        successes = _log_poisson(y, size + special.log_expit(x))
        failures = _log_poisson(exposure - y, size + special.log_expit(-x))
        return successes + failures - _log_poisson(exposure, size)

    def draw(self, x: Floats, exposure: Floats, rng: Generator) -> Floats:
        return np.asarray(rng.binomial(exposure.astype(np.int64), self.rate(x)), dtype=float)


class Gaussian(Family):
    """The sum of `exposure` readings, each normal with mean x and variance `dispersion`."""

    kind, support = likelihood.GAUSSIAN, "finite"

    def rate(self, x: Floats) -> Floats:
        return x

    def link(self, rate: Floats) -> Floats:
        return rate

    def allows(self, y: Floats, exposure: Floats) -> Floats:
        return np.asarray(np.isfinite(y))

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return y / exposure, self.dispersion / exposure

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        variance = exposure * self.dispersion
        return -((y - exposure * x) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def draw(self, x: Floats, exposure: Floats, rng: Generator) -> Floats:
        return rng.normal(exposure * x, np.sqrt(exposure * self.dispersion))


class Gamma(Family):
    """The sum of `exposure` readings, each gamma with mean exp(x) and shape 1 / `dispersion`."""

    kind, support = likelihood.GAMMA, "more than 0"

    def coefficients(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        weight, shape = super().coefficients(y, exposure)
        return -shape, weight

    def allows(self, y: Floats, exposure: Floats) -> Floats:
        return np.asarray(y > 0)

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return np.log(y / exposure), self.dispersion / exposure

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        shape = exposure / self.dispersion
        return _log_poisson(shape, np.log(y / self.dispersion) - x) + np.log(shape / y)

    def draw(self, x: Floats, exposure: Floats, rng: Generator) -> Floats:
        y = rng.gamma(exposure / self.dispersion, self.dispersion * self.rate(x))
        return np.where(exposure > 0, np.maximum(y, 1e-300), 0.0)


def _log_poisson(count: Floats, log_mean: Floats) -> Floats:
    """Taken about the count itself, where the large terms have already cancelled."""
    size = np.maximum(count, 1.0)
    excess = np.minimum(log_mean - np.log(size), 2 * LARGEST_LOG_RATE)
    exact = special.xlogy(count, size) - size - special.gammaln(count + 1)
    stirling = -np.log(2 * np.pi * size) / 2 - 1 / (12 * size)
    fall = size * np.expm1(excess) - count * excess
    return np.asarray(np.where(count < 1e3, exact, stirling) - fall)


def family_of(model: Model) -> Family:
    """The model's family. Raises ModelError if its dispersion is missing or out of place."""
    if model.family in ("poisson", "binomial"):
        if model.dispersion is not None:
            raise ModelError(f"model.dispersion: the {model.family} family has none; remove it")
        return Poisson() if model.family == "poisson" else Binomial()
    if model.family not in ("gaussian", "gamma"):
        raise ModelError(
            f"model.family: {model.family!r} is none of poisson, binomial, gaussian and gamma"
        )
    if model.dispersion is None or not 0 < model.dispersion < np.inf:
        what = "variance" if model.family == "gaussian" else "squared coefficient of variation"
        raise ModelError(
            f"model.dispersion: the {model.family} family needs it; set it to one reading's {what}"
        )
    return (Gaussian if model.family == "gaussian" else Gamma)(model.dispersion)
