"""The conjugate prior (the paper's equation 3), with defaults that suit data of any size."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filtercore.engine import Period
from filtercore.model import ModelError, Prior
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats

# As covariates go, a trend is large: it reaches this within as many periods.
_TREND_SIZE = 10.0
_LEAST_SPREAD = 0.01


class Conjugate(NamedTuple):
    """alpha and beta are normal with variance sigma^2 / precision; sigma^2 ~ IG(c0/2, r0/2).

    The joint density is then cut to |alpha| < 1.
    """

    alpha_mean: float
    alpha_precision: float
    beta_mean: Floats
    beta_precision: Floats
    c0: float
    r0: float


class Hyperparameters(NamedTuple):
    """The moment engine's: two more constants, and then those of `Conjugate`."""

    unit: float
    """A large variance of x: 1 on a log scale, and the readings' own otherwise."""
    level: float
    alpha_mean: float
    alpha_precision: float
    beta_mean: Floats
    beta_precision: Floats
    c0: float
    r0: float


def check_prior(prior: Prior) -> None:
    """Raises ModelError for a prior that is not proper."""
    for name, value in vars(prior).items():
        least = -np.inf if name in ("a0", "b0") else 0
        if value is not None and not least < value < np.inf:
            raise ModelError(
                f"model.prior.{name}: it is {value}; give a finite number above {least}"
            )


def conjugate(
    prior: Prior, names: Mapping[str, bool], covariates: Floats, family: Family, first: Period
) -> Conjugate:
    """The stated prior. What is left out follows the level and spread of the first readings.

    `names` are the covariates', each with whether it follows the date.
    """
    level, spread = level_and_spread(family, first)
    s0 = prior.s0 or 0.1 * spread
    if prior.q0 is None:
        sizes = [_size(*n, column) for n, column in zip(names.items(), covariates.T, strict=True)]
        q0 = 0.01 * np.square(sizes, dtype=float)
    else:
        q0 = np.full(len(names), float(prior.q0))
    if prior.b0 is None:
        beta_mean = np.array([level * (name == "intercept") for name in names], dtype=float)
    else:
        beta_mean = prior.b0 / q0
    return Conjugate(
        (prior.a0 or 0.0) / s0,
        float(s0),
        beta_mean,
        q0,
        float(prior.c0 or 3),
        float(prior.r0 or spread),
    )


def level_and_spread(family: Family, period: Period) -> tuple[float, float]:
    """A rough mean and variance of x, from one period's readings."""
    if not (seen := period.exposure > 0).any():
        return 0.0, 1.0
    x, variance = family.crude(period.y[seen], period.exposure[seen])
    level, spread = float(x.mean()), float(x.var() + variance.mean())
    if family.learnt:  # The readings may agree by chance, and no dispersion gives them a scale.
        scale = abs(level) if family.scale == "mean" else 1.0
        spread = max(float(x.var()), (_LEAST_SPREAD * scale) ** 2) or 1.0
    return level, spread


def _size(name: str, calendar: bool, column: Floats) -> float:
    if name == "trend":
        return _TREND_SIZE
    if calendar:
        return 1.0
    return float(np.sqrt(np.mean(column**2))) or 1.0
