"""The supplement's offline MCMC: the posterior given all periods at once, as a yardstick.

Its cost grows with the history. It shares the model with the engines, and none of their inference.
In shapes, T counts the periods, n the sites, m the covariates and J the points of the fine grid.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from filtercore.engine import Period
from filtercore.model import Model, ModelError
from filtercore.model.components import SITE_TERMS
from filtercore.model.covariates import Design
from filtercore.model.families import family_of
from filtercore.model.likelihood import bend, derivatives
from filtercore.model.periods import checked
from filtercore.model.prior import Conjugate, check_prior, conjugate
from filtercore.model.space import Correlation, Shape, range_grid
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined, kernel, serial_blas

# The scale of the logistic distribution that is closest to the standard normal.
_LOGISTIC_SCALE = 0.58


class Chain(NamedTuple):
    """Draws from p(x_t, theta, phi | y_1:t), one a row."""

    alpha: Floats
    beta: Floats
    sigma2: Floats
    phi: Floats
    state: Floats
    """(draws, n): the last period's field."""
    phi_probabilities: Floats
    """The posterior over the fine grid of phi, from the mean of its full conditionals."""
    acceptance: float
    """The share of the field's proposals that were taken."""


class _Data(NamedTuple):
    """The log likelihood, in the terms of `filtercore.model.likelihood`. Each array is (T, n)."""

    kind: int
    linear: Floats
    weight: Floats
    guess: Floats
    """An estimate of x from its own y."""
    information: Floats
    """The guess's precision; 0 where the site is silent."""


def sample_posterior(
    model: Model, periods: Sequence[Period], *, draws: int = 3000, burn_in: int = 300, seed: int = 0
) -> Chain:
    """Gibbs steps for the parameters, and a Metropolis-Hastings step for each x_it in turn.

    Phi is uniform on the fine grid, as it is for the engines. Raises ModelError.
    """
    if model.noise != "none" or set(model.covariates) & set(SITE_TERMS):
        raise ModelError("the offline sampler has the paper's model only: no site terms or noise")
    if draws < 1 or burn_in < 0:
        raise ModelError("keep draws at 1 or more, and burn_in at 0 or more")
    data, covariates, prior = _prepared(model, periods)
    correlation, grid = Correlation(model), range_grid(model)
    shapes = [Shape(*point) for point in product(grid, model.nugget, model.smoothness)]
    rng, rows = np.random.default_rng(seed), []
    probabilities, accepted = np.zeros(len(shapes)), 0
    with serial_blas():
        matrices = np.array([correlation.matrix(shape) for shape in shapes])
        inverses, log_determinants = np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
        x, alpha, sigma2, point = data.guess.copy(), 0.0, prior.r0, len(shapes) // 2
        for sweep in range(burn_in + draws):
            beta = _draw_beta(x, covariates, alpha, sigma2, inverses[point], prior, rng)
            level = covariates @ beta
            anomaly = x - level
            alpha = _draw_alpha(anomaly, sigma2, inverses[point], prior, rng)

            # Phi and sigma^2 trade off, so phi is drawn with sigma^2 integrated out.
            squares = _squares(anomaly, alpha, beta, inverses, prior)
            degrees = prior.c0 + x.size + len(beta) + 1
            chances = special.softmax(-(degrees * np.log(squares) + len(x) * log_determinants) / 2)
            point = int(np.searchsorted(np.cumsum(chances[:-1]), rng.random()))
            sigma2 = squares[point] / rng.chisquare(degrees)

            uniforms = rng.random((*x.shape, 2))
            moved = _move_field(anomaly, level, alpha, inverses[point] / sigma2, data, uniforms)
            x = level + anomaly
            if sweep >= burn_in:
                rows.append((alpha, beta, sigma2, shapes[point].phi, x[-1].copy()))
                probabilities += chances / draws
                accepted += moved
    alphas, betas, sigma2s, phis, states = (np.array(part) for part in zip(*rows, strict=True))
    margin = probabilities.reshape(len(grid), -1).sum(axis=1)
    return Chain(alphas, betas, sigma2s, phis, states, margin, accepted / (draws * x.size))


def _prepared(model: Model, periods: Sequence[Period]) -> tuple[_Data, Floats, Conjugate]:
    """The likelihood, the covariates (T, n, m) and the prior."""
    check_prior(model.prior)
    family, design = family_of(model), Design(model)
    periods = [checked(period, model, family) for period in periods]
    y, exposure = np.array([p.y for p in periods]), np.array([p.exposure for p in periods])
    if not (seen := exposure > 0).any():
        raise ModelError("the offline sampler needs at least one reading")
    covariates = np.array([design.matrix(t, p.day, p.varying) for t, p in enumerate(periods)])
    first = int(seen.any(axis=1).argmax())
    prior = conjugate(model.prior, design.calendar, covariates[first], family, periods[first])
    crude, variance = family.crude(y[seen], exposure[seen])
    guess, information = np.full(y.shape, crude.mean()), np.zeros(y.shape)
    guess[seen], information[seen] = crude, 1 / variance
    data = _Data(family.kind, *family.coefficients(y, exposure), guess, information)
    return data, covariates, prior


def _innovations(series: Floats, alpha: float) -> Floats:
    """Each period less alpha times the one before; the first stays as it is."""
    result = series.copy()
    result[1:] -= alpha * series[:-1]
    return result


def _draw_beta(
    x: Floats,
    covariates: Floats,
    alpha: float,
    sigma2: float,
    inverse: Floats,
    prior: Conjugate,
    rng: Generator,
) -> Floats:
    """From its normal full conditional (the paper's equation 4)."""
    rows = _innovations(covariates, alpha)
    weighted = (inverse @ rows).reshape(x.size, -1).T
    precision = np.diag(prior.beta_precision) + weighted @ rows.reshape(x.size, -1)
    total = prior.beta_precision * prior.beta_mean + weighted @ _innovations(x, alpha).ravel()
    noise = np.linalg.cholesky(sigma2 * precision) @ rng.standard_normal(len(total))
    return np.asarray(np.linalg.solve(precision, total + noise), dtype=float)


def _draw_alpha(
    anomaly: Floats, sigma2: float, inverse: Floats, prior: Conjugate, rng: Generator
) -> float:
    """From its normal full conditional, cut to (-1, 1)."""
    weighted = anomaly[:-1] @ inverse
    precision = prior.alpha_precision + np.vdot(weighted, anomaly[:-1])
    mean = (prior.alpha_precision * prior.alpha_mean + np.vdot(weighted, anomaly[1:])) / precision
    # Mirrored so that the interval lies in the lower tail, where the log of the cdf is accurate.
    sd = math.copysign(math.sqrt(sigma2 / precision), mean)
    low, high = special.log_ndtr((np.array([-1, 1]) - abs(mean)) / abs(sd))
    quantile = high + math.log1p(rng.random() * math.expm1(low - high))
    return float(mean + sd * special.ndtri_exp(quantile))


def _squares(
    anomaly: Floats, alpha: float, beta: Floats, inverses: Floats, prior: Conjugate
) -> Floats:
    """(J,): the residual sum of squares at each point of the grid, with the prior's."""
    residuals = _innovations(anomaly, alpha)
    squares = inverses.reshape(len(inverses), -1) @ (residuals.T @ residuals).ravel()
    squares += prior.r0 + prior.alpha_precision * (alpha - prior.alpha_mean) ** 2
    return np.asarray(squares + prior.beta_precision @ (beta - prior.beta_mean) ** 2)


@kernel
def _move_field(
    anomaly: Floats, level: Floats, alpha: float, precision: Floats, data: _Data, uniforms: Floats
) -> int:
    """Update each of the anomalies in place, and return how many moved."""
    periods, sites = anomaly.shape
    offset, moved = np.empty(sites), 0
    for t in range(periods):
        # Given the periods on both sides, this one is normal with `tie` times the precision.
        tie = 1 + alpha**2 if t + 1 < periods else 1.0
        for i in range(sites):
            before = anomaly[t - 1, i] if t else 0.0
            after = anomaly[t + 1, i] if t + 1 < periods else 0.0
            offset[i] = anomaly[t, i] - alpha * (before + after) / tie
        for i in range(sites):
            pull = 0.0
            for j in range(sites):
                pull += precision[i, j] * offset[j]
            x = level[t, i] + anomaly[t, i]
            step = _step(data, t, i, x, x - pull / precision[i, i], tie * precision[i, i], uniforms)
            anomaly[t, i] += step
            offset[i] += step
            moved += step != 0
    return moved


@inlined
def _step(
    data: _Data, t: int, i: int, x: float, mean: float, precision: float, uniforms: Floats
) -> float:
    """How far x moves, when its prior given all the others has this mean and precision.

    The proposal is logistic about the conditional mode. It ignores x, so it needs no tuning, and
    its tails are heavier than the target's, so the chain cannot stick.
    """
    linear, weight, information = data.linear[t, i], data.weight[t, i], data.information[t, i]
    centre = (precision * mean + information * data.guess[t, i]) / (precision + information)
    first, second, _ = derivatives(data.kind, centre)
    curvature = precision + weight * second
    centre += (linear - weight * first - precision * (centre - mean)) / curvature
    scale, u = _LOGISTIC_SCALE / math.sqrt(curvature), max(uniforms[t, i, 0], 1e-16)
    step = centre + scale * math.log(u / (1 - u)) - x

    slope = linear - weight * derivatives(data.kind, x)[0] - precision * (x - mean + step / 2)
    away = abs(x - centre) / scale
    odds = math.exp(slope * step - weight * bend(data.kind, x, step) - away)
    return step if uniforms[t, i, 1] * u * (1 - u) * (1 + math.exp(-away)) ** 2 < odds else 0.0
