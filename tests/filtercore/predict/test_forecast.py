"""Forecasts and summaries of a normal mixture, against SciPy's distributions on a dense grid."""

import numpy as np
import pytest
from scipy import stats

from filtercore.engine import Period
from filtercore.model.families import FAMILIES, Binomial, Gamma, Gaussian, Poisson
from filtercore.predict.forecast import forecast_of
from filtercore.predict.mixture import Mixture, field_of
from tests.filtercore.exact import distribution, example

WEIGHTS = np.array([0.85, 0.12, 0.03])
EVERY_FAMILY = [example(name) for name, family in FAMILIES.items() if not family.censored]


def mixture(mean, sd):
    return Mixture(WEIGHTS, mean + sd * np.array([[0, 0.5, -1]]), sd**2 * np.array([[1, 4, 9]]))


def on_grid(mixture, points=40_001):
    means, sds = mixture.means[0], np.sqrt(mixture.variances[0])
    x = np.linspace(means[0] - 9 * sds[-1], means[0] + 9 * sds[-1], points)
    mass = stats.norm.pdf(x[:, None], means, sds) @ WEIGHTS
    return x, mass / mass.sum()


@pytest.mark.parametrize(
    ("family", "y", "exposure", "mean", "sd"),
    [
        (Poisson(), 0, 1, -4, 1.5),
        (Poisson(), 0, 1, 2, 1),
        (Poisson(), 3, 0.1, 1, 1),
        (Poisson(), 2, 1, 1, 0.001),
        (Poisson(), 60, 10, 1, 0.1),
        (Poisson(), 25_000, 24, 7, 0.3),
        (Poisson(), 10**9, 1, np.log(1e9) + 1e-3, 1e-3),
        (Binomial(), 0, 1, 0.3, 1),
        (Binomial(), 20, 20, 3, 1),
        (Binomial(), 7, 50, -1, 0.01),
        (Binomial(), 40, 10**9, -17, 0.3),
        (Gaussian(0.5), -7, 3, -2, 0.3),
        (Gaussian(0.01), 1e9 + 1, 1, 1e9, 2),
        (Gamma(0.002), 2.5, 24, -2.3, 0.02),
        (Gamma(3.0), 0.01, 1, 1, 0.5),
        *((family, 12, 40, -1, 0.4) for family in EVERY_FAMILY),
    ],
)
def test_a_forecast_matches_dense_integration(family, y, exposure, mean, sd):
    period = Period(np.array([y], dtype=float), np.array([exposure], dtype=float), 0.0)
    found = forecast_of(mixture(mean, sd), family, period, 0.9)
    x, mass = on_grid(mixture(mean, sd))
    given = distribution(family, exposure, x)
    whole = family.discrete
    density = given.pmf(y) if whole else given.pdf(y)

    assert found.log_density[0] == pytest.approx(np.log(mass @ density), abs=1e-3)
    assert found.p_low[0] == pytest.approx(mass @ given.cdf(y), rel=1e-3)
    assert found.p_high[0] == pytest.approx(mass @ given.sf(y - whole), rel=1e-3)
    ceiling = np.inf
    if family.scale == "log rate":
        ceiling = 10 * exposure * np.exp(mass @ x + 1.645 * np.cov(x, aweights=mass, ddof=0) ** 0.5)
    assert found.mean[0] == pytest.approx(mass @ np.minimum(given.mean(), ceiling), rel=1e-3)
    for end, probability in ((found.lower[0], 0.05), (found.upper[0], 0.95)):
        assert mass @ given.cdf(end - whole) - 1e-4 < probability < mass @ given.cdf(end) + 1e-4


def test_a_silent_site_has_no_forecast():
    both = Mixture(np.ones(1), np.zeros((2, 1)), np.ones((2, 1)))
    found = np.array(forecast_of(both, Poisson(), Period(np.zeros(2), np.array([0, 1.0]), 0), 0.9))
    assert np.isnan(found[:, 0]).all()
    assert np.isfinite(found[:, 1]).all()


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_a_forecast_is_finite_however_wrong_or_vague(family):
    rng = np.random.default_rng(1)
    exposure = np.ceil(10 ** rng.uniform(-1, 12, 400))
    y = np.ceil(exposure * 10 ** rng.uniform(-12, 0, 400))
    y[:100] *= family.positive
    wild = Mixture(np.ones(1), rng.normal(0, 30, (400, 1)), 10 ** rng.uniform(-12, 5, (400, 1)))
    found = forecast_of(wild, family, Period(y, exposure, 0.0), 0.9)
    assert np.isfinite(found).all()
    assert (found.lower <= found.upper).all()
    assert (found.p_low + found.p_high > 1 - 1e-3).all()


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_a_field_matches_dense_integration(family):
    found = field_of(mixture(-0.5, 0.3), family, 0.8, np.array([0.45]))
    x, mass = on_grid(mixture(-0.5, 0.3))
    for summary, values in ((found.state, x), (found.rate, distribution(family, 1, x).mean())):
        mean = mass @ values
        ends = np.interp([0.1, 0.9], np.cumsum(mass), values)
        exact = [mean, np.sqrt(mass @ (values - mean) ** 2), *ends]
        assert np.ravel(summary) == pytest.approx(exact, abs=1e-3)
    assert found.exceedance[0] == pytest.approx(mass[values > 0.45].sum(), abs=1e-3)


@pytest.mark.parametrize("sd", [0.01, 1, 2, 6])
def test_the_far_tail_of_a_vague_field_does_not_swamp_its_rate(sd):
    vague = Mixture(np.ones(1), np.array([[-9.0]]), np.array([[sd**2]]))
    rate = field_of(vague, Poisson(), 0.9, None).rate
    z = np.linspace(-12, 12, 200_001)
    mass, capped = stats.norm.pdf(z), np.minimum(np.exp(-9 + sd * z), 10 * rate.upper)
    mean = np.average(capped, weights=mass)
    assert rate.mean == pytest.approx(mean, rel=2e-3)
    assert rate.sd**2 == pytest.approx(np.average((capped - mean) ** 2, weights=mass), rel=4e-3)
