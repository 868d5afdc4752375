"""Every entry of the tables: families against SciPy's distributions, and the correlations."""

import subprocess
import sys
from typing import get_args, get_type_hints

import numpy as np
import pytest
from scipy import differentiate, optimize, stats

from filtercore import Filter, Model, ModelError, Places
from filtercore.build import ENGINES
from filtercore.model import likelihood
from filtercore.model.correlations import CORRELATIONS
from filtercore.model.families import FAMILIES
from filtercore.model.space import Correlation, Shape
from schemas.settings.model import FilterSettings, ModelSettings
from tests.filtercore.exact import distribution, example, log_density

Y, EXPOSURE = 12, 40


# The censored family is no exponential one, and has test_skewed.py.
@pytest.fixture(params=[name for name, family in FAMILIES.items() if not family.censored])
def family(request):
    return example(request.param)


def exact(family, x):
    return log_density(family, Y, EXPOSURE, x)


@pytest.mark.parametrize("x", [-2.0, 0.3])
def test_the_kernel_functions_expand_the_log_density(family, x):
    kind = family.kind
    linear, weight = likelihood.coefficients(kind, Y, EXPOSURE, family.dispersion)
    first, second, third = likelihood.derivatives(kind, x)
    for step in (-4, 0.01, 3):
        rise = (linear - weight * first) * step - weight * likelihood.bend(kind, x, step)
        assert rise == pytest.approx(exact(family, x + step) - exact(family, x))
    for order, wanted in enumerate((second, third)):
        lower = np.vectorize(lambda at, order=order: likelihood.derivatives(kind, at)[order])
        assert differentiate.derivative(lower, x).df == pytest.approx(wanted, abs=1e-7)
    assert family.log_density(*np.array([Y, EXPOSURE, x])) == pytest.approx(exact(family, x))


def test_the_peak_the_mode_and_the_crude_estimate(family):
    linear, weight = likelihood.coefficients(family.kind, Y, EXPOSURE, family.dispersion)
    best = optimize.minimize_scalar(lambda x: -exact(family, x)).x
    x, variance = family.crude(np.array(Y), np.array(EXPOSURE))
    curvature = weight * likelihood.derivatives(family.kind, best)[1]
    assert (x, likelihood.peak(family.kind, linear, weight)) == pytest.approx([best] * 2, abs=0.05)
    assert variance * curvature == pytest.approx(1, rel=0.1)
    mode = optimize.minimize_scalar(lambda x: 9 * (x - 1) ** 2 / 2 - exact(family, x)).x
    assert likelihood.mode(family.kind, linear, weight, 1.0, 9.0) == pytest.approx(mode, abs=1e-6)


def test_the_traits_and_the_draws_are_the_distribution_s(family):
    x, given = np.full(4000, -0.5), distribution(family, EXPOSURE, -0.5)
    rate = given.mean() / EXPOSURE
    assert (family.rate(x)[0], family.link(np.array(rate))) == pytest.approx((rate, -0.5))
    first, second, _ = likelihood.derivatives(family.kind, -0.5)
    scales = {"log rate": np.exp(-0.5), "log odds": first, "mean": -0.5}
    assert rate == pytest.approx(scales[family.scale])
    assert family.normal == (second == 1)
    assert not family.exponent or second == pytest.approx(np.exp(-0.5 * family.exponent))
    assert family.discrete == hasattr(given, "pmf")

    y = np.array([-1, 0, 1, EXPOSURE, EXPOSURE + 1])
    possible = np.isfinite(log_density(family, y, EXPOSURE, -0.5))
    assert family.support(y, np.full(5, EXPOSURE))[0].tolist() == possible.tolist()
    draws = family.draw(x, np.full(4000, EXPOSURE), np.random.default_rng(0))
    assert stats.ks_2samp(draws, given.rvs(4000, random_state=1)).pvalue > 0.001
    np.testing.assert_equal(family.saturated(draws, EXPOSURE), (draws, EXPOSURE))


def test_the_kinds_that_snapshots_store_never_change():
    stored = ["poisson", "binomial", "gaussian", "gamma", "skewed"]
    assert [FAMILIES[name].kind for name in stored] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", CORRELATIONS)
def test_each_correlation_falls_from_1_and_is_positive_definite_on_the_globe(name):
    curve = CORRELATIONS[name].curve(np.linspace(0, 5, 50), 1.2)
    assert curve[0] == 1
    assert abs(curve[-1]) < 0.1
    points = np.random.default_rng(0).uniform((-90, -180), (90, 180), (60, 2))
    correlation = Correlation(Model(sites=Places(points, on_globe=True), correlation=name))
    for phi in (1e3, 1e4, 1e5):
        assert np.linalg.eigvalsh(correlation.matrix(Shape(phi))).min() > 0


@pytest.mark.parametrize(
    ("table", "section", "key"),
    [
        (FAMILIES, ModelSettings, "family"),
        (CORRELATIONS, ModelSettings, "correlation"),
        (ENGINES, FilterSettings, "engine"),
    ],
)
def test_the_settings_offer_exactly_what_each_table_has(table, section, key):
    assert set(get_args(get_type_hints(section)[key])) == set(table)


def test_an_unknown_entry_is_an_error():
    sites = Places(np.eye(2))
    for key in ("family", "correlation"):
        with pytest.raises(ModelError, match=f"model.{key}: 'other' is none of "):
            Filter(Model(sites=sites, **{key: "other"}))
    with pytest.raises(ModelError, match=r"engine: 'moment' is none of Particle\(\), Moment\(\)"):
        Filter(Model(sites=sites), "moment")
    with pytest.raises(ValueError, match="unknown kind"):
        likelihood.derivatives(len(FAMILIES), 0.0)


def test_asking_a_family_for_its_traits_loads_nothing_slow():
    check = "import sys, filtercore; assert not {'numba', 'scipy.special'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
