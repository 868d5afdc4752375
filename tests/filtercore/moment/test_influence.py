"""Under robust noise no one sensor misleads the rest, and real changes are still followed."""

from datetime import date
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from filtercore import Filter, Model, Moment, Outputs, Places
from filtercore.model.families import Poisson
from filtercore.model.likelihood import surprise

PERIODS, SITES, TRIALS = 24, 8, 1000
DISPERSION = {"poisson": None, "binomial": None, "gaussian": 25.0, "gamma": 0.01}
POINTS = np.random.default_rng(0).uniform(0, 10, (SITES, 2))


def drawn(family, rates, seed=1):
    """Readings around `rates`, (periods, n), which are near 100 in a healthy network."""
    rng = np.random.default_rng(seed)
    drift = np.cumsum(rng.normal(0, 0.015, (len(rates), 1)), axis=0)
    rates = rates * np.exp(drift - drift.mean() + rng.normal(0, 0.02, rates.shape))
    draws = {
        "poisson": lambda: rng.poisson(rates),
        "binomial": lambda: rng.binomial(TRIALS, np.minimum(rates / TRIALS, 1)),
        "gaussian": lambda: rng.normal(rates, 5),
        "gamma": lambda: rng.gamma(100, np.maximum(rates, 0.01) / 100),
    }
    return draws[family]().astype(float)


def filtered(family, y, exposure=1.0, covariates=("intercept", "site"), outputs=None):
    model = Model(
        sites=Places(POINTS[: y.shape[1]]),
        family=family,
        dispersion=DISPERSION[family],
        covariates=covariates,
        noise="robust",
    )
    online = Filter(model, Moment(), outputs, start=date(2026, 1, 5))
    return online.run(y, exposure * (TRIALS if family == "binomial" else 1))


def rates(family, estimates):
    return np.array([e.sites.rate.mean for e in estimates]) * (
        TRIALS if family == "binomial" else 1
    )


def possible(family, values):
    if family == "gaussian":
        return values
    if family == "gamma":
        return np.maximum(np.abs(values), 1e-20)
    return np.minimum(np.abs(values).round(), TRIALS if family == "binomial" else np.inf)


@cache
def healthy(family, sites=SITES):
    return drawn(family, np.full((PERIODS, sites), 100.0))


def assert_spared(family, y, faulty, exposure=1.0, **model):
    """Sites other than 0 are estimated much as if its `faulty` readings had never come."""
    without = y.copy()
    without[faulty, 0] = np.nan
    got, wanted = (filtered(family, each, exposure, **model) for each in (y, without))
    # The first few periods' intervals rest on so little that any reading moves them.
    (mean, sd), (usual_mean, usual_sd) = (
        np.array([e.sites.state[:2] for e in each[5:]])[..., 1:].swapaxes(0, 1)
        for each in (got, wanted)
    )
    assert np.abs((mean - usual_mean) / usual_sd).max() < 1
    assert np.abs(np.log(sd / usual_sd).mean(axis=1)).max() < np.log(1.25)
    assert min(np.nanmin(e.forecast.log_density) for e in got[1:]) > -250


WILD = st.builds(
    lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-12, 15)
)
FAULTS = {
    "once": lambda value, _: [value],
    "stuck": lambda value, _: [value] * PERIODS,
    "ramp": lambda value, _: value * np.arange(1, PERIODS + 1) / PERIODS,
    "flicker": lambda value, other: [value, other] * PERIODS,
}


@pytest.mark.parametrize("family", DISPERSION)
@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.sampled_from([0, 1, 12]),
    st.one_of(
        st.builds(lambda kind, a, b: kind(a, b), st.sampled_from([*FAULTS.values()]), WILD, WILD),
        st.lists(WILD, min_size=PERIODS, max_size=PERIODS),
    ),
)
def test_one_sensor_may_send_any_values(family, start, values):
    y, values = healthy(family).copy(), np.array(values[: PERIODS - start])
    faulty = slice(start, start + len(values))
    y[faulty, 0] = possible(family, values)
    assert_spared(family, y, faulty)


@pytest.mark.parametrize("family", ["poisson", "gaussian", "gamma"])
@pytest.mark.parametrize(("start", "exposure"), [(0, 1e-9), (12, 1e-9), (12, 1e15)])
def test_one_sensor_may_claim_any_exposure(family, start, exposure):
    exposures = np.ones((PERIODS, SITES))
    exposures[start:, 0] = exposure
    assert_spared(family, healthy(family), slice(start, None), exposures)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
@pytest.mark.parametrize("covariates", [("intercept",), ("intercept", "weekday", "site:weekday")])
def test_other_models_are_spared_too(family, covariates):
    y = healthy(family).copy()
    y[3:, 0] = 1e9 + np.arange(PERIODS - 3)
    assert_spared(family, y, slice(3, None), covariates=covariates)


@pytest.mark.parametrize("witnesses", [0, 1])
def test_a_broken_sensor_may_be_among_the_first_to_report(witnesses):
    y = healthy("gaussian").copy()
    y[:3, 1 + witnesses :], y[:3, 0] = np.nan, -9999
    assert_spared("gaussian", y, slice(0, 3))


def test_the_most_precise_sensor_may_freeze_at_its_last_value():
    weather = np.exp(np.random.default_rng(0).normal(0, 0.3, (PERIODS, 1)))
    y = drawn("poisson", weather * np.r_[1e5, np.full(SITES - 1, 100)])
    y[10:, 0] = y[9, 0]
    found = rates("poisson", filtered("poisson", y))
    assert found[16:, 1:] / (100 * weather[16:]) == pytest.approx(1, rel=0.2)
    assert found[16:, 0] == pytest.approx(y[16:, 0], rel=0.01)


@pytest.mark.parametrize("sites", [1, 2, 3])
@pytest.mark.parametrize("period", [0, 12])
def test_a_small_network_gets_over_an_error_code(sites, period):
    y = healthy("gaussian", sites).copy()
    y[period, 0] = -9999
    estimates = filtered("gaussian", y)[max(period, 5) :]
    assert rates("gaussian", estimates) == pytest.approx(100, abs=15)
    assert estimates[-1].sites.state.sd.max() < 5


@pytest.mark.parametrize("family", DISPERSION)
@pytest.mark.parametrize(("before", "after"), [(0, 50), (100, 900), (900, 100)])
@pytest.mark.parametrize(("changing", "sites"), [(1, 1), (1, 4), (2, 2), (4, 4)])
def test_a_real_change_is_followed(family, before, after, changing, sites):
    """At once where several sites bear each other out, and otherwise by its third period."""
    truth = np.full((24, sites), float(before))
    truth[20:, :changing] = after
    found, first = rates(family, filtered(family, drawn(family, truth))), 20 + 2 * (changing == 1)
    assert found[first:] == pytest.approx(
        truth[first:], rel=0.5, abs=15 * (family == "gaussian") + 1
    )


def test_a_lone_site_that_is_far_rougher_than_its_dispersion_is_followed():
    y = np.cumsum(np.random.default_rng(0).normal(0, 250, (60, 1)), axis=0)
    estimates = filtered("gaussian", y)[40:]
    _, lower, upper, *_ = np.transpose([e.forecast for e in estimates], (1, 0, 2))
    assert np.mean((lower <= y[40:]) & (y[40:] <= upper)) > 0.7


@pytest.mark.parametrize(("y", "mean", "variance"), [(400, 4.6, 0.01), (0, 4.6, 0.01), (0, -7, 1)])
def test_surprise_is_the_root_of_the_deviance(y, mean, variance):
    def cost(x):
        return (x - mean) ** 2 / variance - 2 * stats.poisson.logpmf(y, np.exp(x))

    least = optimize.minimize_scalar(cost, bounds=(-10, 10), method="bounded").fun
    exact = np.sqrt(least + 2 * stats.poisson.logpmf(y, y))
    found = surprise(Poisson.kind, float(y), 1.0, mean, variance)
    assert found == pytest.approx(np.sign(y - np.exp(mean)) * exact, abs=0.1)


@pytest.mark.parametrize("covariates", [("intercept",), ("intercept", "site")])
def test_a_stuck_sensor_stays_off_the_map(covariates):
    y, outputs = healthy("gaussian").copy(), Outputs(targets=Places(POINTS + 0.3))
    y[10:, 0] = 1e9
    estimates = filtered("gaussian", y, covariates=covariates, outputs=outputs)
    assert np.array([e.map.rate.mean for e in estimates]) == pytest.approx(100, abs=15)


def test_a_site_far_from_the_rest_is_shown_as_it_reads_from_its_first_period():
    y = healthy("gaussian") + np.r_[1e5, np.zeros(SITES - 1)]
    assert rates("gaussian", filtered("gaussian", y)) == pytest.approx(y, abs=20)


def test_a_wave_of_rare_counts_is_the_field_and_not_broken_sensors():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 10, (100, 2))
    wave = np.r_[0.002, 0.002, 0.05, 0.3, 0.7, 0.8, 0.8, 0.6][:, None]
    y = rng.poisson(wave * np.exp(1.5 * np.sin(points[:, 0] / 2) - 0.5))
    estimates = Filter(Model(sites=Places(points), noise="robust"), Moment()).run(y)
    assert 1 / 3 < estimates[-1].forecast.mean.sum() / y[-2].sum() < 3
