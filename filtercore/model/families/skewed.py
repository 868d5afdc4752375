"""Amounts that are skewed, and may be 0 or below a limit: rain, smoke, pollen."""

from dataclasses import dataclass

import numpy as np
import scipy

from filtercore.model.families.base import LARGEST_LOG_RATE, Family
from filtercore.model.families.gaussian import Gaussian
from filtercore.numerics.arrays import Floats, Mask

_LARGEST_RATIO = 1e38
# The knees that `shape_for` tries, as multiples of the median amount, and the values that it uses.
_KNEES, _MOST_VALUES = 10 ** np.arange(-1.5, 2.1, 0.5), 2000


@dataclass(frozen=True)
class Skewed(Family):
    """A transformed Tobit model: equations 1 and 2 of docs/models.md.

    The mean reading u has z = 2 asinh sqrt(u / knee), which is normal about x with the variance
    `dispersion` / exposure. A sum under `limit` is read as 0. So the likelihood is the Gaussian
    family's, except that a `linear` of 0 or less stands for a z of at most `-linear / weight`.
    """

    knee: float = 1.0
    limit: float = 0.0

    scale, censored = "transformed amount", True
    dispersion_is = "variance, after the transform"
    derivatives, bend = staticmethod(Gaussian.derivatives), staticmethod(Gaussian.bend)

    @staticmethod
    def peak(linear: float, weight: float) -> float:
        return abs(linear) / weight

    def is_zero(self, y: Floats) -> Mask:
        """Whether each y says only that the sum is under the limit."""
        return (y <= 0) | (y < self.limit)

    def coefficients(
        self, y: Floats, exposure: Floats, below: Mask | None = None
    ) -> tuple[Floats, Floats]:
        weight = exposure / self.dispersion
        z = self.link(np.maximum(y, self.limit) / np.where(exposure > 0, exposure, np.inf))
        censored = self.is_zero(y) | (False if below is None else below)
        return weight * np.where(censored, -z, z), weight

    def crude(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return self.link(np.maximum(y, self.limit) / exposure), self.dispersion / exposure

    def log_density(self, y: Floats, exposure: Floats, x: Floats) -> Floats:
        z, variance = self.crude(y, exposure)
        normal = -((z - x) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        at_zero = scipy.special.log_ndtr((z - x) / np.sqrt(variance))
        return np.where(self.is_zero(y), at_zero, normal + self.log_slope(y, exposure))

    def log_slope(self, y: Floats, exposure: Floats) -> Floats:
        """Of z in y, where y is above 0."""
        y = np.where(y > 0, y, 1.0)
        return np.asarray(-(np.log(y) + np.log(y + self.knee * exposure)) / 2)

    def draw(self, x: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        variance = self.dispersion / np.where(exposure > 0, exposure, np.inf)
        return self.reading(rng.normal(x, np.sqrt(variance)), exposure)

    def reading(self, z: Floats, exposure: Floats) -> Floats:
        """The y that has this z."""
        y = exposure * self.rate(z)
        return np.where(self.is_zero(y), 0.0, y)

    def saturated(self, y: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return np.minimum(y, exposure * self.knee * _LARGEST_RATIO), exposure

    def rate(self, x: Floats) -> Floats:
        return np.asarray(self.knee * np.sinh(np.clip(x, 0, LARGEST_LOG_RATE) / 2) ** 2)

    def link(self, rate: Floats) -> Floats:
        return np.where(rate < 0, -np.inf, 2 * np.arcsinh(np.sqrt(np.abs(rate) / self.knee)))


def shape_for(amounts: Floats) -> tuple[float, float]:
    """A knee and a limit that suit these readings, of one unit of exposure each.

    Zeros are taken to come from rounding, so the limit is half of the least amount. The knee is
    the one whose normal probability plot is straightest, less its two ends, where wild values lie.
    """
    ordered = np.sort(amounts[np.isfinite(amounts)])
    positive = ordered[ordered > 0]
    if not len(positive):
        return 1.0, 0.0
    share = len(positive) / len(ordered)
    ranks = np.linspace(0.005, 0.995, min(len(positive), _MOST_VALUES))
    values, scores = np.quantile(positive, ranks), scipy.special.ndtri(1 - share * (1 - ranks))
    knees = np.median(positive) * _KNEES
    knee = knees[0]
    if values[-1] > values[0]:
        knee = max(knees, key=lambda k: np.corrcoef(Skewed(knee=k).link(values), scores)[0, 1])
    return float(f"{knee:.1g}"), float(f"{positive[0] / 2:.3g}") if share < 1 else 0.0
