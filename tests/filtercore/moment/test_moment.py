"""The moment engine, against exact answers and on the faults of real networks."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

from filtercore import Filter, Model, ModelError, Moment, Outputs, Places, Prior, Range
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.model.families import Binomial, Gamma, Poisson
from filtercore.model.simulation import Truth, simulate
from filtercore.moment import bank, learning
from filtercore.moment.design import fit, offsets
from filtercore.moment.quadrature import tilt
from filtercore.moment.screening import Verdicts
from filtercore.moment.triangle import marginals
from tests.filtercore.exact import PAPER_MODEL, Moments, kalman_posterior, simulated_case

POINTS = np.random.default_rng(0).random((10, 2))
ROBUST = Model(sites=Places(POINTS), covariates=("intercept", "site"), noise="robust")
LEVELS = np.geomspace(200, 3000, 10)


def assert_near(found, exact, error=0.15, width=0.08):
    """`error` is in posterior standard deviations."""
    assert np.abs((found.mean - exact.mean) / exact.sd).max() < error
    assert found.sd == pytest.approx(exact.sd, rel=width)


def counts(factors):
    """Of a network whose rates are LEVELS times `factors`, (periods, 10), and a little weather."""
    rng = np.random.default_rng(4)
    return rng.poisson(LEVELS * factors * np.exp(0.03 * rng.standard_normal((len(factors), 1))))


def relative_rates(estimates):
    return np.array([estimate.sites.rate.mean for estimate in estimates]) / LEVELS


def widths(estimate):
    return np.log(estimate.forecast.upper / estimate.forecast.lower)


@pytest.mark.parametrize(
    ("family", "y", "exposure"),
    [
        (Poisson(), 0, 2),
        (Poisson(), 7, 2),
        (Poisson(), 900, 2),
        (Binomial(), 5, 5),
        (Gamma(0.5), 3, 2),
    ],
)
def test_one_reading_gives_the_moments_of_direct_integration(family, y, exposure):
    x, y, exposure = np.linspace(-8, 10, 40_001), np.array(float(y)), np.array(float(exposure))
    reading = family.kind, *map(float, family.coefficients(y, exposure))
    log_ratios = []
    for mean, variance in ((0.5, 0.8), (2.0, 0.1)):
        log_joint = family.log_density(y, exposure, x) + stats.norm.logpdf(x, mean, variance**0.5)
        joint = np.exp(log_joint - log_joint.max())
        centre = np.average(x, weights=joint)
        log_z, slope, curvature = tilt(*reading, mean, variance)

        assert mean + variance * slope == pytest.approx(centre, abs=1e-3)
        spread = np.average((x - centre) ** 2, weights=joint)
        assert variance - variance**2 * curvature == pytest.approx(spread, rel=3e-3)
        log_ratios.append(log_z - log_joint.max() - np.log(integrate.trapezoid(joint, x)))
    assert log_ratios[0] == pytest.approx(log_ratios[1], abs=1e-3)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_design_with_corners_recovers_a_quadratic(size):
    root = np.random.default_rng(size).standard_normal((size, size))
    slope, curvature, u = root[0], root @ root.T + np.eye(size), offsets(size)
    found = fit(u @ slope - (u @ curvature * u).sum(axis=1) / 2, np.eye(size))
    assert found.slope == pytest.approx(slope)
    assert found.curvature == pytest.approx(curvature)


def test_each_filter_is_exact_for_the_gaussian_family():
    """Against the joint Gaussian of all the readings, with more sites than make a block."""
    rng, sites, periods = np.random.default_rng(1), 20, 9
    points, exposure = rng.random((sites, 2)), rng.integers(0, 6, (periods, sites)).astype(float)
    y = rng.normal(exposure, np.sqrt(exposure))
    terms, prior = ("intercept", "site", "site:weekday"), Prior(b0=0, q0=0.5)
    model = Model(
        sites=Places(points), family="gaussian", dispersion=0.3, covariates=terms, prior=prior
    )
    filters, data = bank.Bank(model), [Period(y[t], exposure[t], t) for t in range(periods)]
    track = learning.begin(filters, 0, data[0])
    dynamics = filters.dynamics(track.design.points(), track.hyper)
    gaussians, evidence = filters.run(
        track.gaussians, dynamics, 0, [(p, Verdicts.trusting(sites)) for p in data]
    )
    predictor = filters.space.loading(periods - 1, periods - 1, None)
    means, variances = marginals(
        gaussians.mean,
        gaussians.covariance,
        np.ones_like(gaussians.mean),
        0 * gaussians.mean,
        *predictor,
    )

    t, seen = np.arange(periods), exposure.ravel() > 0
    lag, errors = np.abs(t - t[:, None]), np.diag(0.3 / exposure.ravel()[seen])
    readings, log_likelihoods = y.ravel()[seen] / exposure.ravel()[seen], []
    for point in range(len(means)):
        value = {name: values[point] for name, values in dynamics.values.items()}
        alpha, sigma2 = value["alpha"], value["sigma2"]
        moving = np.tril(alpha**lag) @ np.tril(alpha**lag).T
        space = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / value["phi"])
        own = value["levels"] + value["weekly"] * (lag % 7 == 0)
        joint = sigma2 * (np.kron(moving, space) + 1 / 0.5) + np.kron(own, np.eye(sites))
        of_readings, cross = joint[seen][:, seen] + errors, joint[-sites:, seen]
        gain = np.linalg.solve(of_readings, cross.T).T
        assert means[point] == pytest.approx(gain @ readings, abs=1e-6)
        assert variances[point] == pytest.approx(
            np.diag(joint[-sites:, -sites:] - gain @ cross.T), rel=1e-5
        )
        log_likelihoods.append(stats.multivariate_normal.logpdf(readings, cov=of_readings))
    assert np.ptp(evidence.sum(axis=(1, 2)) - log_likelihoods) < 1e-4 < np.ptp(log_likelihoods)


def test_the_gaussian_family_agrees_with_kalman_filters_on_a_dense_grid():
    rng, points = np.random.default_rng(3), POINTS[:7]
    prior, phi = (
        Prior(a0=0.05, s0=0.5, b0=0.1, q0=0.1, c0=3, r0=2),
        Range(min=0.1, max=1.2, points=12),
    )
    whole = Model(sites=Places(points), family="gaussian", dispersion=0.3, prior=prior, range=phi)
    exposure = rng.integers(0, 4, (30, 7)).astype(float)
    exposure[:, 5:], exposure[9] = 0, 0
    truth, periods = Truth(0.6, 1.0, 0.5, {"intercept": 2}), [Period(e, e, 0) for e in exposure]
    y = np.array([draw.y for draw in simulate(whole, truth, periods, rng)])
    exact = kalman_posterior(points, y, exposure, 0.3, prior, np.linspace(0.1, 1.2, 12))
    outputs = Outputs(targets=Places(points[5:]), horizons=(1,))
    online = Filter(replace(whole, sites=Places(points[:5])), Moment(), outputs)
    last = online.run(y[:, :5], exposure[:, :5])[-1]

    for name, found in {**last.parameters, **last.beta}.items():
        assert_near(found, exact[name], width=0.12)
    assert_near(last.sites.state, Moments(*(part[:5] for part in exact["state"])), 0.03, 0.03)
    assert_near(last.map.state, Moments(*(part[5:] for part in exact["state"])), 0.03, 0.03)
    assert_near(last.ahead[1].state, Moments(*(part[:5] for part in exact["next_state"])), 0.03)


@pytest.mark.parametrize(("case", "window"), [("rich", 512), ("gaps", 512), ("rich", 64)])
def test_counts_reach_the_exact_posterior_whatever_is_retained(monkeypatch, case, window):
    monkeypatch.setattr(learning, "longest_window", lambda _: window)
    y, exposure, exact = simulated_case(case)
    online = Filter(PAPER_MODEL, Moment())
    last = online.run(y, exposure)[-1]

    for name, found in {**last.parameters, **last.beta}.items():
        assert_near(found, Moments(**exact[name]))
    states = np.array([[site["mean"], site["sd"]] for site in exact["state"].values()])
    assert_near(last.sites.state, Moments(*states.T), 0.05, 0.05)
    assert online.diagnostics.warnings == {}


def test_memory_and_the_worst_step_are_bounded_and_old_periods_survive_a_restore(monkeypatch):
    monkeypatch.setattr(learning, "longest_window", lambda _: 16)
    work, run = [], bank.Bank.run

    def counted(self, gaussians, dynamics, step, periods):
        work[-1] += len(periods)
        return run(self, gaussians, dynamics, step, periods)

    monkeypatch.setattr(bank.Bank, "run", counted)
    # Ever wilder, so that the parameters never settle.
    noise = np.random.default_rng(0).standard_normal((80, 10)) * np.geomspace(0.01, 1, 80)[:, None]
    y, online, sizes = counts(np.exp(noise)), Filter(ROBUST, Moment()), []
    for row in y:
        work.append(0)
        online.step(row)
        sizes.append(len(saved := online.save()))
        if online.steps == 30:
            restored = Filter.load(saved)

    assert max(sizes[48:]) == max(sizes[16:48])
    assert 16 < max(work) <= 1 + 8 + 16
    restored.run(y[30:])
    assert restored.save() == online.save()


def test_a_range_beyond_the_grid_is_reported():
    y, exposure, _ = simulated_case("rich")
    online = Filter(replace(PAPER_MODEL, range=Range(min=0.01, max=0.1)), Moment())
    online.run(y[:10], exposure[:10])
    assert "widen model.range" in online.diagnostics.warnings["phi_at_edge"]


def test_too_many_site_terms_are_refused_with_their_size_and_the_mend():
    sites = Places(np.random.default_rng(0).random((1800, 2)))
    model = Model(sites=sites, covariates=("site", "site:weekday"), noise="robust")
    with pytest.raises(ModelError, match=r"need about 1\d\.\d GB .* remove 'site:weekday'"):
        build_engine(model, Moment(), Outputs(), memory_limit=2e9)


@pytest.mark.parametrize("covariates", [("intercept", "site"), ("intercept",)])
@pytest.mark.parametrize("factor", [1.5, 1000, 0])
def test_a_lasting_change_at_one_site_shows_in_its_second_period(covariates, factor):
    factors = np.ones((40, 10)) * (1 if "site" in covariates else 1000 / LEVELS)
    usual = factors[0].copy()
    factors[30:, 6] *= factor
    estimates = Filter(replace(ROBUST, covariates=covariates), Moment()).run(counts(factors))

    assert min(estimates[30].forecast.p_low[6], estimates[30].forecast.p_high[6]) < 1e-3
    rates = relative_rates(estimates[31:]) / usual
    assert rates[:, 6] == pytest.approx(np.full(9, factor), rel=0.2, abs=0.05)
    assert np.abs(np.delete(rates, 6, axis=1) - 1).max() < 0.15


def test_one_wild_reading_moves_no_level():
    factors = np.ones((34, 10))
    factors[30, 0] = 1e6
    estimates = Filter(ROBUST, Moment()).run(counts(factors))

    assert np.abs(relative_rates(estimates[30:]) - 1).max() < 0.1
    assert (widths(estimates[33])[1:] < 1.2 * widths(estimates[29])[1:]).all()


def test_a_noisy_sensor_widens_its_own_forecasts_alone():
    factors = np.ones((50, 10))
    quiet = Filter(ROBUST, Moment()).run(counts(factors))[-1]
    factors[:, 4] = np.exp(0.5 * np.random.default_rng(0).standard_normal(50))
    noisy = Filter(ROBUST, Moment()).run(counts(factors))[-1]

    ratios = widths(noisy) / widths(quiet)
    assert ratios[4] > 4
    assert np.delete(ratios, 4).max() < 1.3


def test_a_change_in_the_whole_network_shows_at_once_and_is_soon_forgotten():
    factors = np.ones((60, 10))
    factors[40:] = np.linspace(0.15, 0.25, 10)
    estimates = Filter(ROBUST, Moment()).run(counts(factors))

    assert relative_rates(estimates[40:]) == pytest.approx(factors[40:], rel=0.3)
    assert np.median(widths(estimates[-1])) < 2.5 * np.median(widths(estimates[39]))


def test_each_site_learns_its_own_week():
    factors = np.ones((42, 10))
    factors[5::7, :5], factors[5::7, 5:] = 0.5, 1.5
    model = replace(ROBUST, covariates=("site", "site:weekday"))
    estimates = Filter(model, Moment(), start=date(2026, 1, 5)).run(counts(factors))

    forecasts = np.array([estimate.forecast.mean for estimate in estimates[35:]])
    assert forecasts == pytest.approx(LEVELS * factors[35:], rel=0.12)


def test_the_map_allows_for_a_place_having_a_level_of_its_own():
    online = Filter(ROBUST, Moment(), Outputs(targets=Places(np.array([[0.5, 0.5]]))))
    state = online.run(counts(np.ones((15, 10))))[-1].map.state

    assert state.mean == pytest.approx(np.log(LEVELS).mean(), abs=0.1)
    assert state.sd == pytest.approx(np.log(LEVELS).std(), rel=0.25)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_gaussian_readings_may_be_in_any_unit(scale):
    y = np.log(counts(np.ones((12, 10))))
    plain, scaled = (
        Filter(replace(ROBUST, family="gaussian", dispersion=1e-3 * k**2), Moment()).run(k * y)[-1]
        for k in (1, scale)
    )
    assert np.array(scaled.sites.state) / scale == pytest.approx(np.array(plain.sites.state), 1e-3)


def test_forecasts_widen_when_the_network_turns_rough():
    weather = np.random.default_rng(1).standard_normal((130, 10))
    y = counts(np.exp(weather * np.where(np.arange(130) < 90, 0.04, 0.1)[:, None]))
    online = Filter(ROBUST, Moment())
    online.run(y[:90])
    calm = online.diagnostics.figures["stretch"]
    online.run(y[90:100])
    assert online.diagnostics.figures["stretch"] > 1.5 * calm
    _, lower, upper, *_ = np.transpose([e.forecast for e in online.run(y[100:])], (1, 0, 2))
    assert 0.83 < np.mean((lower <= y[100:]) & (y[100:] <= upper)) < 0.95


def test_a_cycle_that_the_model_lacks_is_followed_and_not_taken_for_common_noise():
    cycle = np.exp(2 * np.sin(np.arange(96) * np.pi / 12))[:, None]
    estimates = Filter(ROBUST, Moment()).run(counts(cycle * np.ones(10)))
    # From one hour to the next the log rate moves by 0.37, and over a day its sd is 1.4.
    assert np.median([widths(estimate) for estimate in estimates[48:]]) < 2 * 1.645 * 0.7


def test_an_offset_and_extra_variance_equal_shifted_and_vaguer_readings():
    rng = np.random.default_rng(3)
    model = Model(sites=Places(rng.random((5, 2))), family="gaussian", dispersion=1.0)
    model = replace(model, prior=Prior(s0=1, b0=0, q0=1, r0=1))
    engine = build_engine(model, Moment(), Outputs())
    plain = known = engine.start()
    for day in range(12):
        y, offset, extra = rng.normal(size=5), rng.normal(size=5), rng.random(5) * (day > 0)
        plain, wanted, _ = engine.step(plain, Period(y / (1 + extra), 1 / (1 + extra), day))
        known, found, _ = engine.step(
            known, Period(y + offset, np.ones(5), day, None, offset, extra)
        )
    np.testing.assert_allclose(found.sites.state.mean - offset, wanted.sites.state.mean, atol=1e-6)
    np.testing.assert_allclose(found.sites.state.sd, wanted.sites.state.sd, rtol=1e-6)
    np.testing.assert_allclose(found.forecast.p_low, wanted.forecast.p_low, atol=1e-6)
