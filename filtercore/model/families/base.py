"""What a family must provide, and what most families share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy  # It loads `special` at first use, which keeps the commands quick to start.

from filtercore.numerics.arrays import Floats, Mask

LARGEST_LOG_RATE = 170.0  # Its fourth power still fits a float.
LARGEST_EXPONENT = 300.0  # Far beyond any rate, yet a product with any weight stays finite.
LARGEST_COUNT = 1e15


@dataclass(frozen=True)
class Family(ABC):
    """A log likelihood of the form `linear * x - weight * b(x)`, plus a constant.

    The static methods are compiled into kernels by `filtercore.model.likelihood`. They may use
    `math`, constants and `inlined` functions.
    """

    dispersion: float = 1.0
    learnt: bool = field(default=False, kw_only=True)
    """Whether the dispersion is left to the engine. It is then negligible, until `at` gives one."""
    kind: ClassVar[int]
    """The number by which kernels know the family. The table sets it."""
    scale: ClassVar[Literal["log rate", "log odds", "mean", "transformed amount"]] = "log rate"
    """What x is. With "log odds" the rate must be b'(x)."""
    discrete: ClassVar[bool] = False
    """Whether y is a count: whole, and 0 or more."""
    trials: ClassVar[bool] = False
    """Whether the exposure is a whole number of trials, which y cannot exceed."""
    positive: ClassVar[bool] = False
    """Whether y must be above 0."""
    censored: ClassVar[bool] = False
    """Whether a reading may say only that it is below a limit. One of 0 or less always does."""
    negligible: ClassVar[float] = 1e-8
    """A dispersion below any real one."""
    dispersion_is: ClassVar[str | None] = None
    """What `model.dispersion` says of one reading, if the family has one."""
    guess: ClassVar[tuple[float, str] | None] = None
    """The share of readings that the family must allow for `init` to choose it, and the reason."""
    normal: ClassVar[bool] = False
    """Whether b(x) is x^2 / 2, so that updates have a closed form."""
    exponent: ClassVar[int] = 0
    """1 if b(x) is exp(x) and -1 if it is exp(-x), which the particle engine weighs faster."""

    @staticmethod
    def linear_and_weight(y: Any, exposure: Any, dispersion: float) -> tuple[Any, Any]:
        """Of numbers, or of arrays."""
        return y / dispersion, exposure / dispersion

    @staticmethod
    @abstractmethod
    def derivatives(x: float) -> tuple[float, float, float]:
        """The first three of b."""

    @staticmethod
    @abstractmethod
    def bend(x: float, step: float) -> float:
        """b(x + step) less its tangent at x, with no cancellation however large the counts."""

    @staticmethod
    @abstractmethod
    def peak(linear: float, weight: float) -> float:
        """Near the likelihood's maximum, and finite even at the edge of the support."""

    @abstractmethod
    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """An estimate of x from y alone, and its variance."""

    @abstractmethod
    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        """With all constants."""

    @abstractmethod
    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        """A y for each x."""

    def at(self, values: Mapping[str, Any]) -> Self:
        """With the dispersion that is among these parameters' values, if it is learnt."""
        if not self.learnt or "dispersion" not in values:
            return self
        return replace(self, dispersion=float(np.ravel(values["dispersion"])[0]))

    def saturated(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """Both, with any absurd sum cut down to one that floating point can still work with."""
        return np.minimum(y, LARGEST_COUNT), exposure

    def rate(self, x: Floats) -> Floats:
        """The mean of y per unit of exposure."""
        return np.exp(np.minimum(x, LARGEST_LOG_RATE))

    def link(self, rate: Floats) -> Floats:
        """The x that has this rate; infinite for a rate out of reach."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(rate, 0))

    def coefficients(
        self, y: Floats, exposure: Floats, below: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """`linear` and `weight`; both 0 at a silent site. Where `below`, y is only a limit."""
        return self.linear_and_weight(np.where(exposure > 0, y, 0.0), exposure, self.dispersion)

    @classmethod
    def support(cls, y: Floats, exposure: Floats) -> tuple[Mask, str]:
        """Whether each y has a likelihood, and the rule in words."""
        if cls.trials:
            return (y >= 0) & (y <= exposure), "between 0 and the exposure"
        if cls.positive:
            return y > 0, "more than 0"
        return (y >= 0, "0 or more") if cls.discrete else (np.isfinite(y), "finite")


def log_poisson(count: Floats, log_mean: Floats) -> Floats:
    """Taken about the count itself, where the large terms have already cancelled."""
    size = np.maximum(count, 1.0)
    excess = np.minimum(log_mean - np.log(size), 2 * LARGEST_LOG_RATE)
    exact = scipy.special.xlogy(count, size) - size - scipy.special.gammaln(count + 1)
    stirling = -np.log(2 * np.pi * size) / 2 - 1 / (12 * size)
    fall = size * np.expm1(excess) - count * excess
    return np.asarray(np.where(count < 1e3, exact, stirling) - fall)
