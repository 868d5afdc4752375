"""Cycles within the day: the posterior against a dense one, and the engine on its own draws."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Moment, Outputs, Particle, Places, Range
from filtercore.build import build_engine
from filtercore.cycles import profiles
from filtercore.engine import Period
from filtercore.model.cycles import DAYS_ALIKE, slot_of, slots
from filtercore.model.simulation import Truth, simulate
from filtercore.scoring.scores import covered
from tests.filtercore.test_contract import numbers

POINTS = np.random.default_rng(0).random((8, 2))
PER_DAY, DAYS = 6, 21
MODEL = Model(
    sites=Places(POINTS),
    covariates=("intercept", "site", "hour", "site:hour"),
    range=Range(min=0.3, max=0.3),
    period_days=1 / PER_DAY,
)
FIGURES = {"levels": 0.2, "hourly": 0.6, "site_hourly": 0.1}
TRUTH = Truth(alpha=0.5, sigma2=0.01, phi=0.3, beta={"intercept": 5.0}, figures=FIGURES)
LAST_WEEK = slice(-7 * PER_DAY, None)


def drawn(model=MODEL, truth=TRUTH, days=DAYS):
    count = round(days / model.period_days)
    ones = np.ones(len(model.sites))
    inputs = (Period(ones, ones, round(t * model.period_days, 9)) for t in range(count))
    draws = list(simulate(model, truth, inputs, np.random.default_rng(3)))
    return np.array([draw.state for draw in draws]), np.array([draw.y for draw in draws])


def online(model=MODEL, outputs=None, options=None):
    return Filter(model, options or Moment(), outputs, start=date(1970, 1, 1))


def errors(fields, x):
    """The root mean square error, as it is and in standard deviations."""
    mean, sd = np.array([field.state[:2] for field in fields]).swapaxes(0, 1)
    return np.sqrt(np.mean((mean - x) ** 2)), np.sqrt(np.mean(((mean - x) / sd) ** 2))


@cache
def filtered():
    """The truth at all places, and the estimates from all but the last, which is only mapped."""
    x, y = drawn()
    outputs = Outputs(horizons=(3,), targets=Places(POINTS))
    running = online(replace(MODEL, sites=Places(POINTS[:-1])), outputs)
    return x, running.run(y[:, :-1]), running.diagnostics.figures


def test_a_slot_s_effects_are_those_of_the_dense_normal_model(monkeypatch):
    monkeypatch.setattr(profiles, "_DEGREES_OF_FREEDOM", 1e12)
    rng, known = np.random.default_rng(0), profiles.Profiles.unseen(1, 4, np.array([1.5, 0.3]), 1)
    known.table.precision[:] = rng.gamma(2, 5, (4, 7)) * (rng.random((4, 7)) < 0.6)
    known.table.precision[0, 3] = 0
    known.table.mean[:] = rng.normal(size=(4, 7))
    prior = np.kron(1.5 + 0.3 * np.eye(4), DAYS_ALIKE)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(known.table.precision.ravel()))
    mean = covariance @ (known.table.precision * known.table.mean).ravel()
    for day in (0, 6):
        found = profiles.effects(known, 0, day)
        assert found.mean == pytest.approx(mean[day::7])
        assert found.variance == pytest.approx(np.diag(covariance)[day::7])


def test_the_cycles_and_their_variances_are_recovered():
    x, estimates, figures = filtered()
    for name in ("hourly", "site_hourly"):
        assert 0.4 < figures[name] / FIGURES[name] < 2.5
    p_low, p_high = np.array([e.forecast[4:] for e in estimates[LAST_WEEK]]).swapaxes(0, 1)
    assert 0.85 < covered(p_low, p_high, 0.9).mean() < 0.97
    error, score = errors([e.sites for e in estimates[LAST_WEEK]], x[LAST_WEEK, :-1])
    assert error < 0.12
    assert 0.7 < score < 1.3


def test_the_state_follows_the_readings_before_any_cycle_is_known():
    x, estimates, _ = filtered()
    error, score = errors([e.sites for e in estimates[:PER_DAY]], x[:PER_DAY, :-1])
    assert error < 0.15
    assert score < 1.5


def test_horizons_and_maps_carry_the_cycles():
    x, estimates, _ = filtered()
    assert x.std(axis=0).min() > 0.5
    error, score = errors([e.ahead[3] for e in estimates[:-3][LAST_WEEK]], x[LAST_WEEK, :-1])
    assert error < 0.2
    assert 0.6 < score < 1.3
    mean, sd = np.array([e.map.state[:2] for e in estimates[LAST_WEEK]]).swapaxes(0, 1)
    missed = mean[:, -1] - x[LAST_WEEK, -1]
    assert missed.std() < 0.6 * x[LAST_WEEK, -1].std()
    assert np.mean((missed / sd[:, -1]) ** 2) < 2
    at_sites = np.array([e.sites.state[:2] for e in estimates[LAST_WEEK]]).swapaxes(0, 1)
    assert np.array([mean, sd])[..., :-1] == pytest.approx(at_sites, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "unit"),
    [
        ({"family": "gaussian", "dispersion": 1e4}, 1e6),
        ({"family": "skewed", "dispersion": 0.01, "knee": 50.0}, 1.0),
        ({"covariates": ("intercept", "site", "hour")}, 1.0),
    ],
)
def test_other_families_and_the_common_cycle_alone(changes, unit):
    model = replace(MODEL, **changes)
    figures = {name: unit * size for name, size in FIGURES.items()}
    if "site:hour" not in model.covariates:
        del figures["site_hourly"]
    level = 1.0 if model.family == "skewed" else 5.0
    truth = Truth(0.5, 0.01 * unit, 0.3, {"intercept": level}, figures=figures)
    x, y = drawn(model, truth, 14)
    running = online(model, Outputs(horizons=(2,)))
    estimates = running.run(y)
    error, score = errors([e.ahead[2] for e in estimates[-32:-2]], x[-30:])
    assert error < 0.45 * x.std(axis=0).mean()
    assert score < 1.4
    assert ("site_hourly" in running.diagnostics.figures) == ("site_hourly" in figures)


@cache
def others(fault):
    """The sound sites' forecasts, three periods ahead, when the first sensor has this fault."""
    y, rng = drawn(days=10)[1], np.random.default_rng(0)
    y[:, 0] = {
        "silent": np.nan,
        "wild": np.round(10 ** rng.uniform(0, 12, len(y))),
        "stuck": np.where(np.arange(len(y)) < 20, y[:, 0], 65535),
        "nightly code": np.where(np.arange(len(y)) % PER_DAY == 0, 1e9, y[:, 0]),
    }[fault]
    estimates = online(replace(MODEL, noise="robust"), Outputs(horizons=(3,))).run(y)
    return np.array([e.ahead[3].state[:2] for e in estimates[-18:]]).swapaxes(0, 1)[..., 1:]


@pytest.mark.parametrize("fault", ["wild", "stuck", "nightly code"])
def test_one_broken_sensor_does_not_spoil_the_others_cycles(fault):
    (mean, sd), (sound_mean, sound_sd) = others(fault), others("silent")
    assert np.abs((mean - sound_mean) / sound_sd).max() < 1
    assert np.mean(sd / sound_sd) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_that_turns_wild_leaves_the_others_estimates_and_intervals(seed):
    """Now and then it lands near its forecast by chance, and leaves the noise in doubt."""
    rng, steps = np.random.default_rng(seed), np.arange(12 * PER_DAY)
    x = np.zeros((len(steps), len(POINTS)))
    for step in steps:
        x[step] = 0.8 * x[step - 1] + rng.normal(0, 0.1) + rng.normal(0, 0.05, len(POINTS))
    x += rng.normal(0, 0.3, len(POINTS)) + np.sin(2 * np.pi * steps / PER_DAY)[:, None]
    y, half = rng.poisson(100 * np.exp(x)).astype(float), len(steps) // 2

    def states(readings):
        y[half:, 0] = readings
        estimates = online(replace(MODEL, noise="robust")).run(y)[half:]
        return np.array([e.sites.state[:2] for e in estimates]).swapaxes(0, 1)[..., 1:]

    mean, sd = states(np.round(10 ** rng.uniform(0, 9, half)))
    sound_mean, sound_sd = states(np.nan)
    assert np.abs((mean - sound_mean) / sound_sd).max() < 1
    assert np.abs(np.log(sd / sound_sd).mean(axis=1)).max() < np.log(1.25)


def test_one_site_that_is_unlike_all_the_rest_learns_its_own_cycle():
    rates = np.tile(np.array([20, 100, 500, 600, 400, 100])[:, None], (14, 8))
    rates[:, 0] = np.roll(rates[:, 0], 3)
    estimates = online(outputs=Outputs(horizons=(3,))).run(np.random.default_rng(0).poisson(rates))
    found = np.array([e.ahead[3].rate.mean for e in estimates[-9:-3]])
    assert found == pytest.approx(rates[-6:], rel=0.25)


def test_a_holiday_has_the_site_s_sunday():
    model = replace(MODEL, covariates=(*MODEL.covariates, "holiday"), holidays=("1970-01-13",))
    running = online(model, Outputs(horizons=(6, 6 + PER_DAY, 6 + 5 * PER_DAY)))
    ahead = running.run(drawn(days=12)[1])[-1].ahead
    holiday, wednesday, sunday = (field.state.mean for field in ahead.values())
    assert holiday == pytest.approx(sunday, abs=0.01)
    assert np.abs(holiday - wednesday).max() > 0.2


def test_saving_looking_and_stepping_agree_and_change_nothing():
    y, outputs = drawn(days=2)[1], Outputs(horizons=(1,), targets=Places(POINTS + 0.1))
    y[0] = y[4] = y[7, 2] = np.nan
    engine, restored = build_engine(MODEL, Moment(), outputs), online(MODEL, outputs)
    state = engine.start()
    for t, row in enumerate(y):
        period = Period(row, np.isfinite(row), round(t / PER_DAY, 9))
        kept = {name: array.copy() for name, array in state.items()}
        looked, (after, estimate, _) = engine.look(state, period), engine.step(state, period)
        np.testing.assert_equal(dict(state), kept)
        state, restored = after, Filter.load(restored.save())
        np.testing.assert_array_equal(numbers(restored.step(row)), numbers(estimate))
        assert np.isfinite(numbers(replace(estimate, forecast=None))).all()
        # A look leaves the parameters as they were.
        apart = (looked.sites.state.mean - estimate.sites.state.mean) / estimate.sites.state.sd
        assert np.abs(apart).max() < 1


def test_with_the_local_filter_sites_keep_their_cycles_and_a_new_one_has_the_network_s():
    points = np.random.default_rng(1).random((80, 2))
    model, local = replace(MODEL, sites=Places(points)), Moment(approximation="local")
    x, y = drawn(model, days=5)
    rows = np.r_[np.arange(78, 0, -1), -1]
    before, after = (
        build_engine(replace(model, sites=Places(points[chosen])), local, Outputs())
        for chosen in (slice(79), rows)
    )
    state = before.start()
    for t, row in enumerate(y[:-PER_DAY]):
        state = before.step(state, Period(row[:79], np.ones(79), t / PER_DAY))[0]
    state, found = after.adopt(before, state, rows), []
    for t in range(len(y) - PER_DAY, len(y)):
        state, estimate, _ = after.step(state, Period(np.zeros(79), np.zeros(79), t / PER_DAY))
        found.append(estimate.sites.state.mean)
    truth = x[-PER_DAY:, rows]
    missed = (found - truth) - (found - truth).mean(axis=0)
    differences = missed[:, :-1] - missed[:, :-1].mean(axis=1, keepdims=True)
    assert differences.std() < 0.7 * FIGURES["site_hourly"] ** 0.5
    assert missed[:, -1].std() < 0.7 * truth[:, -1].std()


@pytest.mark.parametrize(("minutes", "count"), [(1, 96), (15, 96), (20, 72), (60, 24), (720, 2)])
def test_the_periods_of_a_day_fill_its_slots_evenly(minutes, count):
    model = replace(MODEL, period_days=minutes / 1440)
    found = [slot_of(model, 20_000 + t * model.period_days) for t in range(1440 // minutes)]
    assert slots(model) == count
    assert found == np.repeat(range(count), len(found) // count).tolist()


def test_what_cannot_have_cycles_says_so():
    with pytest.raises(ModelError, match="'hour' is beyond the particle engine"):
        online(replace(MODEL, covariates=("intercept", "hour")), options=Particle())
    with pytest.raises(ModelError, match="'hour' needs periods shorter than a day"):
        online(replace(MODEL, period_days=1))
    with pytest.raises(ModelError, match="the covariate hour needs a calendar"):
        Filter(MODEL, Moment())
