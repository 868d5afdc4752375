"""Exact answers that share no code with the engines."""

import csv
import json
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from filtercore import Model, Places, Prior, Range
from filtercore.model.families import FAMILIES

CASES = Path(__file__).parents[1] / "data" / "simulated"
PAPER_PRIOR = Prior(a0=0, s0=0.1, b0=0, q0=0.01, c0=3, r0=1 / 3)
PAPER_MODEL = Model(
    sites=Places(np.column_stack([np.linspace(0, 1, 11), np.zeros(11)])),
    prior=PAPER_PRIOR,
    range=Range(min=0.2, max=0.8, points=41, coarse=(0.23, 0.335, 0.44, 0.545, 0.65, 0.755)),
)

# For each family, the distribution of y given the exposure, x and the dispersion.
DISTRIBUTIONS = {
    "poisson": lambda n, x, _: stats.poisson(n * np.exp(x)),
    "binomial": lambda n, x, _: stats.binom(n, special.expit(x)),
    "gaussian": lambda n, x, d: stats.norm(n * x, np.sqrt(n * d)),
    "gamma": lambda n, x, d: stats.gamma(n / d, scale=d * np.exp(x)),
}


def example(name):
    return FAMILIES[name](0.1) if FAMILIES[name].dispersion_is else FAMILIES[name]()


def distribution(family, exposure, x):
    return DISTRIBUTIONS[list(FAMILIES)[family.kind]](exposure, x, family.dispersion)


def log_density(family, y, exposure, x):
    given = distribution(family, exposure, x)
    return given.logpmf(y) if family.discrete else given.logpdf(y)


def simulated_case(name):
    """y and exposure, (periods, 11), and the last period's exact posterior, for PAPER_MODEL."""
    with (CASES / name / "readings.csv").open() as file:
        rows = list(csv.DictReader(file))
    days = np.array([row["time"][:10] for row in rows], "datetime64[D]")
    where = (days - days.min()).astype(int), np.array([int(row["site"][1:]) - 1 for row in rows])
    y, exposure = np.zeros((2, where[0].max() + 1, 11))
    y[where], exposure[where] = ([float(row[key]) for row in rows] for key in ("value", "exposure"))
    return y, exposure, json.loads((CASES / name / "posterior.json").read_text())


class Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


def kalman_posterior(points, y, exposure, dispersion, prior, phis):
    """The last period's posterior under the Gaussian family, an intercept and exp(-d / phi).

    One Kalman filter over (anomalies, intercept) for each point of a dense grid of parameters.
    A place that is never observed is a map's target.
    """
    n = len(points)
    grid = product(np.linspace(-0.98, 0.98, 50), np.geomspace(0.05, 8, 40), phis)
    alpha, sigma2, phi = np.array(list(grid)).T
    log_posterior = (
        stats.norm.logpdf(alpha, prior.a0 / prior.s0, np.sqrt(sigma2 / prior.s0))
        + stats.invgamma.logpdf(sigma2, prior.c0 / 2, scale=prior.r0 / 2)
        + np.log(sigma2)  # The grid is even in the logarithm.
    )
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    innovations = sigma2[:, None, None] * np.exp(-distances / phi[:, None, None])
    decay = np.column_stack([np.tile(alpha[:, None], n), np.ones_like(alpha)])
    mean, covariance = np.zeros((len(alpha), n + 1)), np.zeros((len(alpha), n + 1, n + 1))
    mean[:, n], covariance[:, n, n] = prior.b0 / prior.q0, sigma2 / prior.q0
    loadings = np.column_stack([np.eye(n), np.ones(n)])
    for sums, counts in zip(y, exposure, strict=True):
        mean *= decay
        covariance *= decay[:, :, None] * decay[:, None]
        covariance[:, :n, :n] += innovations
        for site in np.flatnonzero(counts):
            cross = covariance @ loadings[site]
            variance = cross @ loadings[site] + dispersion / counts[site]
            error = sums[site] / counts[site] - mean @ loadings[site]
            log_posterior -= (np.log(variance) + error**2 / variance) / 2
            mean += cross * (error / variance)[:, None]
            covariance -= cross[:, :, None] * cross[:, None] / variance[:, None, None]
    weights = np.exp(log_posterior - log_posterior.max())
    weights /= weights.sum()

    def mixed(means, variances=0.0):
        centre = weights @ means
        return Moments(centre, np.sqrt(weights @ ((means - centre) ** 2 + variances)))

    def field(rows, added=0.0):
        rows = np.broadcast_to(rows, (len(alpha), n, n + 1))
        variances = np.einsum("gia,gab,gib->gi", rows, covariance, rows)
        return mixed(np.einsum("gia,ga->gi", rows, mean), variances + added)

    return {
        "alpha": mixed(alpha),
        "sigma2": mixed(sigma2),
        "phi": mixed(phi),
        "intercept": mixed(mean[:, n], covariance[:, n, n]),
        "state": field(loadings),
        "next_state": field(loadings * decay[:, None], sigma2[:, None]),
    }
