"""The skewed family, against SciPy's normal distribution and dense integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from filtercore import Filter, Model, ModelError, Moment, Outputs, Places, Range
from filtercore.engine import Period
from filtercore.model.families import Skewed
from filtercore.model.families.skewed import shape_for
from filtercore.model.likelihood import surprise
from filtercore.model.simulation import Truth, simulate
from filtercore.moment.quadrature import tilt
from filtercore.predict.forecast import forecast_of
from filtercore.predict.mixture import Mixture, field_of
from filtercore.scoring.scores import covered

FAMILY = Skewed(0.1, knee=4.0, limit=0.2)
WEIGHTS = np.array([0.8, 0.2])
POINTS = np.random.default_rng(0).random((10, 2))
MODEL = Model(
    sites=Places(POINTS),
    family="skewed",
    dispersion=0.01,
    knee=4.0,
    limit=0.2,
    range=Range(min=0.4, max=0.4),
)
TRUTH = Truth(alpha=0.6, sigma2=0.5, phi=0.4, beta={"intercept": 0.3})


def amount(z):
    return 2 * (np.cosh(np.maximum(z, 0)) - 1)


def z_of(value):
    return np.arccosh(1 + value / 2)


def mixture(mean, sd, sites=1):
    means = np.tile(mean + sd * np.array([0, 0.5]), (sites, 1))
    return Mixture(WEIGHTS, means, np.tile(sd**2 * np.array([1, 4]), (sites, 1)))


def forecast(y, exposure, mean=0.5, sd=0.6):
    y = np.atleast_1d(y).astype(float)
    period = Period(y, np.full(len(y), float(exposure)), 0.0)
    return forecast_of(mixture(mean, sd, len(y)), FAMILY, period, 0.9)


def drawn(model, periods):
    inputs = (Period(None, np.ones(len(model.sites)), day) for day in range(periods))
    draws = list(simulate(model, TRUTH, inputs, np.random.default_rng(1)))
    return np.array([draw.state for draw in draws]), np.array([draw.y for draw in draws])


@pytest.mark.parametrize("mean", [-3, 0.4, 4, 25, 60])
@pytest.mark.parametrize(("y", "below"), [(0, False), (-2, False), (3, True), (3, False)])
def test_an_update_matches_dense_integration(y, below, mean):
    coefficients = FAMILY.coefficients(np.array(y), np.array(2.0), np.array(below))
    x, z = np.linspace(-10, 70, 200_001), z_of(max(y, 0.2) / 2)
    scores = (z - x) / np.sqrt(0.05)
    log_mass = stats.norm.logcdf(scores) if below or y <= 0 else -(scores**2) / 2
    log_mass += stats.norm.logpdf(x, mean, 0.7)
    mass = special.softmax(log_mass)

    log_z, slope, curvature = tilt(FAMILY.kind, *coefficients, mean, 0.49)
    assert log_z == pytest.approx(special.logsumexp(log_mass) + np.log(x[1] - x[0]), abs=1e-6)
    assert mean + 0.49 * slope == pytest.approx(mass @ x, abs=1e-6)
    assert 0.49 - 0.49**2 * curvature == pytest.approx(mass @ (x - mass @ x) ** 2, rel=1e-4)


def test_a_zero_surprises_only_a_forecast_that_is_above_the_limit():
    coefficients = FAMILY.coefficients(np.array(0.0), np.array(1.0))
    assert surprise(FAMILY.kind, *coefficients, -9.0, 0.9) == 0
    assert surprise(FAMILY.kind, *coefficients, 9.0, 0.9) == pytest.approx(z_of(0.2) - 9)


@pytest.mark.parametrize("exposure", [1, 24])
def test_a_forecast_is_the_distribution_of_the_draws(exposure):
    rng, (_, means, variances) = np.random.default_rng(0), mixture(0.5, 0.6)
    which = rng.choice(2, 200_000, p=WEIGHTS)
    x = rng.normal(means[0, which], np.sqrt(variances[0, which]))
    draws = FAMILY.draw(x, np.full(len(x), exposure), rng)
    y = exposure * np.array([0, 0.3, 2, 9])
    found = forecast(y, exposure)

    assert found.p_low == pytest.approx((draws[:, None] <= y).mean(axis=0), abs=0.004)
    assert found.p_high == pytest.approx((draws[:, None] >= y).mean(axis=0), abs=0.004)
    assert found.lower[0] == 0
    assert found.upper[0] == pytest.approx(np.quantile(draws, 0.95), rel=0.02)
    assert found.mean[0] == pytest.approx(draws.mean(), rel=0.05)


def test_the_density_is_the_slope_of_the_tail_and_a_zero_has_its_mass():
    y = np.geomspace(0.2, 1e5, 4000)
    zero, rest = forecast(0, 3), forecast(y, 3)
    mass = np.exp(zero.log_density)
    assert zero.p_low + zero.p_high - 1 == pytest.approx(mass)
    assert rest.p_low + rest.p_high == pytest.approx(1)
    below = mass + integrate.cumulative_trapezoid(np.exp(rest.log_density), y, initial=0)
    assert rest.p_low == pytest.approx(below, abs=1e-4)

    known = Mixture(np.ones(1), np.full((2, 1), 0.5), np.zeros((2, 1)))
    period = Period(np.array([0, 2.0]), np.full(2, 3.0), 0.0)
    exact = forecast_of(known, FAMILY, period, 0.9).log_density
    assert FAMILY.log_density(*period[:2], 0.5) == pytest.approx(exact)


def test_a_negative_reading_is_scored_as_a_zero_with_the_mid_p_value():
    zero, negative = forecast(0, 1), forecast(-0.4, 1)
    assert negative.log_density == zero.log_density
    assert (negative.p_low, negative.p_high) == (zero.p_low / 2, 1 - zero.p_low / 2)


@pytest.mark.parametrize(("mean", "sd"), [(-2, 0.5), (0.01, 0.02), (0.5, 0.3), (6, 1e-3), (1, 2)])
def test_a_field_matches_dense_integration(mean, sd):
    given = mixture(mean, sd)
    found = field_of(given, FAMILY, 0.8, np.array([0.0]))
    x = np.linspace(mean - 20 * sd, mean + 20 * sd, 100_001)
    mass = stats.norm.pdf(x[:, None], given.means[0], np.sqrt(given.variances[0])) @ WEIGHTS
    mass /= mass.sum()
    top = max(found.state.mean + 1.645 * found.state.sd, 0) + np.log(10)
    rate = amount(np.minimum(x, top))
    ends = amount(np.interp([0.1, 0.9], np.cumsum(mass), x))
    exact = [mass @ rate, np.sqrt(mass @ (rate - mass @ rate) ** 2), *ends]
    assert np.ravel(found.rate) == pytest.approx(exact, rel=3e-3)
    assert found.exceedance[0] == pytest.approx(mass[x > 0].sum(), abs=1e-3)


def test_a_forecast_is_finite_however_wrong_or_vague():
    rng = np.random.default_rng(1)
    y = rng.choice([-1, 0, 1], 400) * 10 ** rng.uniform(-12, 30, 400)
    wild = Mixture(np.ones(1), rng.normal(0, 30, (400, 1)), 10 ** rng.uniform(-12, 5, (400, 1)))
    found = forecast_of(wild, FAMILY, Period(y, 10 ** rng.uniform(-6, 9, 400), 0.0), 0.9)
    assert np.isfinite(found).all()
    assert ((found.lower >= 0) & (found.lower <= found.upper)).all()


@pytest.mark.parametrize("noise", ["none", "robust"])
def test_it_is_recovered_from_its_own_simulation_and_nothing_goes_below_zero(noise):
    x, y = drawn(MODEL, 120)
    outputs = Outputs(horizons=(2,), targets=Places(POINTS + 0.05))
    estimates = Filter(replace(MODEL, noise=noise), Moment(), outputs).run(y)[10:]

    assert 0.4 < np.mean(y == 0) < 0.7
    for name in ("alpha", "sigma2"):
        found = estimates[-1].parameters[name]
        assert abs(found.mean - getattr(TRUTH, name)) < 3 * found.sd < 0.2
    mean, sd = np.array([e.sites.state[:2] for e in estimates]).swapaxes(0, 1)
    assert 0.8 < np.std((mean - x[10:]) / sd) < 1.2
    p_low, p_high = np.array([e.forecast[4:] for e in estimates]).swapaxes(0, 1)
    assert covered(p_low, p_high, 0.9).mean() == pytest.approx(0.9, abs=0.03)
    for e in estimates:
        assert np.min([e.forecast[:3], *(f.rate[:3] for f in (e.sites, e.map, e.ahead[2]))]) >= 0


@pytest.mark.parametrize("knee", [0.3, 30])
def test_the_knee_and_the_limit_are_found_despite_error_codes(knee):
    family = Skewed(2.0, knee=knee)
    y = family.draw(np.full(20_000, 1.0), np.ones(20_000), np.random.default_rng(0)).round(2)
    y[:20] = 1e9
    found, limit = shape_for(y)
    assert 1 / 3 < found / knee < 3
    assert limit == 0.005
    assert shape_for(y[y > 0])[1] == 0
    assert shape_for(np.zeros(3)) == (1, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": "gamma"}, "model.limit: only the skewed family has one"),
        ({"family": "gamma", "limit": 0}, "model.knee: only the skewed family has one"),
        ({"knee": 0}, "model.knee: it is 0"),
        ({"limit": -1}, "model.limit: it is -1"),
    ],
)
def test_a_wrong_setting_is_named(changes, message):
    with pytest.raises(ModelError, match=message):
        Filter(replace(MODEL, **changes), Moment())
