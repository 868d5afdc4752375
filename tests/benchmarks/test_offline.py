from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.offline import sample_posterior
from filtercore import Model, ModelError, Places, Prior, Range
from filtercore.engine import Period
from filtercore.model.simulation import Truth, simulate
from tests.filtercore.exact import PAPER_MODEL, PAPER_PRIOR, kalman_posterior, simulated_case


def periods_of(y, exposure):
    return [Period(*row, float(day)) for day, row in enumerate(zip(y, exposure, strict=True))]


def simulated(model, truth, exposure):
    rng = np.random.default_rng(1)
    return np.array([d.y for d in simulate(model, truth, periods_of(exposure, exposure), rng)])


def assert_agrees(draws, mean, sd):
    """Three to four standard errors, for a chain worth a thousand independent draws."""
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 0.12 * np.asarray(sd))
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.1)


@pytest.mark.parametrize("case", ["rich", "gaps"])
def test_the_chain_matches_the_exact_posterior_of_counts(case):
    y, exposure, exact = simulated_case(case)
    chain = sample_posterior(PAPER_MODEL, periods_of(y, exposure), draws=6000)
    for name in ("alpha", "sigma2", "phi"):
        assert_agrees(getattr(chain, name), **exact[name])
    assert_agrees(chain.beta, **exact["intercept"])
    for draws, moments in zip(chain.state.T, exact["state"].values(), strict=True):
        assert_agrees(draws, **moments)
    phi = chain.phi_probabilities @ np.linspace(0.2, 0.8, 41)
    assert phi == pytest.approx(exact["phi"]["mean"], abs=0.12 * exact["phi"]["sd"])
    assert chain.acceptance > 0.85


def test_the_chain_matches_a_kalman_filter_where_the_prior_and_alphas_bound_matter():
    points, prior = np.random.default_rng(0).random((4, 2)), replace(PAPER_PRIOR, a0=1, s0=2, r0=3)
    grid = Range(min=0.2, max=0.8, points=4)
    model = Model(sites=Places(points), family="gaussian", dispersion=0.3, prior=prior, range=grid)
    exposure = np.random.default_rng(0).integers(0, 3, (6, 4)).astype(float)
    y = simulated(model, Truth(0.9, 1.0, 0.4, {"intercept": 3.0}), exposure)
    exact = kalman_posterior(points, y, exposure, 0.3, prior, np.linspace(0.2, 0.8, 4))
    chain = sample_posterior(model, periods_of(y, exposure), draws=8000)
    for name in ("alpha", "sigma2", "phi", "state"):
        assert_agrees(getattr(chain, name), *exact[name])
    assert_agrees(chain.beta, *exact["intercept"])


@pytest.mark.parametrize(
    ("family", "dispersion", "y", "likelihood"),
    [
        ("poisson", None, 0, lambda x: stats.poisson.pmf(0, 3 * np.exp(x))),
        ("binomial", None, 3, lambda x: stats.binom.pmf(3, 3, 1 / (1 + np.exp(-x)))),
        ("gamma", 2.0, 7, lambda x: stats.gamma.pdf(7, 1.5, scale=2 * np.exp(x))),
    ],
)
def test_a_skewed_field_matches_quadrature(family, dispersion, y, likelihood):
    # This prior pins alpha to 0 and sigma^2 to 4, so one reading meets x ~ N(0, 4).
    prior = Prior(a0=0, s0=1e9, c0=1e9, r0=4e9)
    site = Places(np.zeros((1, 2)))
    model = Model(sites=site, family=family, dispersion=dispersion, covariates=(), prior=prior)
    chain = sample_posterior(model, periods_of([[y]], [[3]]))
    x = np.linspace(-12, 12, 2001)
    weights = likelihood(x) * stats.norm.pdf(x, 0, 2)
    mean = np.average(x, weights=weights)
    assert_agrees(chain.state, mean, np.sqrt(np.average((x - mean) ** 2, weights=weights)))


def test_covariates_are_recovered_from_huge_counts_and_a_seed_repeats():
    model = replace(PAPER_MODEL, covariates=("intercept", "trend", "distance"), source=(0, 0))
    truth = Truth(-0.6, 0.1, 0.4, {"intercept": 18.0, "trend": -0.05, "distance": 2.0})
    exposure = np.ones((40, 11))
    model = replace(model, prior=Prior(r0=0.1))
    periods = periods_of(simulated(model, truth, exposure), exposure)
    chain, again = (sample_posterior(model, periods, draws=300, seed=3) for _ in range(2))
    draws = np.column_stack([chain.alpha, chain.beta])
    np.testing.assert_array_less(draws.std(axis=0), [0.06, 0.06, 0.003, 0.06])
    error = draws.mean(axis=0) - [truth.alpha, *truth.beta.values()]
    np.testing.assert_array_less(np.abs(error), 3 * draws.std(axis=0))
    np.testing.assert_array_equal(chain.state, again.state)


@pytest.mark.parametrize(
    ("changes", "exposure", "draws", "message"),
    [
        ({"noise": "robust"}, 1, 10, "the paper's model only"),
        ({"covariates": ("site",)}, 1, 10, "the paper's model only"),
        ({}, 0, 10, "at least one reading"),
        ({}, 1, 0, "keep draws at 1 or more"),
    ],
)
def test_what_cannot_be_sampled_is_refused(changes, exposure, draws, message):
    periods = periods_of(np.ones((2, 11)), np.full((2, 11), exposure))
    with pytest.raises(ModelError, match=message):
        sample_posterior(replace(PAPER_MODEL, **changes), periods, draws=draws)
