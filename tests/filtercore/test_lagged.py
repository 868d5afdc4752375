"""The network's past as covariates, and innovations with heavy tails, on their own draws."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest
from scipy import stats

from filtercore import Filter, Model, ModelError, Moment, Outputs, Places, Range
from filtercore.engine import Period
from filtercore.model.lags import Lags, Past
from filtercore.model.noise import innovation_scales
from filtercore.model.simulation import Truth, simulate
from tests.filtercore.test_contract import assert_sound, numbers

POINTS = np.random.default_rng(0).random((9, 2))
TERMS = ("intercept", "network:past", "network:gradient")
MODEL = Model(
    sites=Places(POINTS),
    family="gamma",
    dispersion=0.001,
    covariates=TERMS,
    range=Range(min=1.0, max=1.0),
)
BETA = {
    "network:past:1": 0.7,
    "network:past:2": -0.4,
    "network:gradient:east": -1.0,
    "network:gradient:north": 0.0,
}
TRUTH = Truth(alpha=0.3, sigma2=0.2, phi=1.0, beta={"intercept": 2.0, **BETA})


def drawn(model=MODEL, truth=TRUTH, periods=200):
    ones = np.ones(len(model.sites))
    inputs = (Period(ones, ones, t * model.period_days) for t in range(periods))
    draws = list(simulate(model, truth, inputs, np.random.default_rng(1)))
    return np.array([draw.state for draw in draws]), np.array([draw.y for draw in draws])


@cache
def filtered():
    x, y = drawn()
    outputs = Outputs(horizons=(1, 3, 200), targets=Places(POINTS[-1:]))
    return x, Filter(replace(MODEL, sites=Places(POINTS[:-1])), Moment(), outputs).run(y[:, :-1])


def scores(fields, x):
    mean, sd = np.array([field.state[:2] for field in fields]).swapaxes(0, 1)
    return (mean - x) / sd


@pytest.mark.parametrize("on_globe", [False, True])
def test_the_features_are_the_mean_and_the_plane_of_the_departures(on_globe):
    north, east = np.indices((5, 5)).reshape(2, -1) - 2.0
    # Across the date line, and with a degree of longitude half as long as one of latitude.
    globe = np.column_stack([60 + north / 10, (east / 5 + 360) % 360 - 180])
    sites = Places(globe if on_globe else np.column_stack([east, north]), on_globe)
    lags, seen, levels = Lags(replace(MODEL, sites=sites)), np.ones(25, bool), np.arange(25.0) % 7
    past = lags.after(Past.unseen(25), levels, seen)
    past = lags.after(past, levels + 0.5 + (0.3 * east - 0.1 * north) / 2**0.5, seen)
    assert past.features == pytest.approx([0.5, 0, 0.3, -0.1], abs=0.005)
    assert lags.after(past, levels, seen).features[1] == past.features[0]


def test_the_coefficients_are_recovered():
    for name, wanted in BETA.items():
        found = filtered()[1][-1].beta[name]
        assert abs(found.mean - wanted) < 3 * found.sd < 0.6


def test_horizons_and_maps_follow_the_past():
    x, estimates = filtered()
    for h in (1, 3):
        found = scores([e.ahead[h] for e in estimates[50:-h]], x[50 + h :, :-1])
        assert 0.8 < found.std() < 1.2
    assert 0.7 < scores([e.map for e in estimates[50:]], x[50:, -1:]).std() < 1.3
    before, last = estimates[-2:]
    assert list(last.ahead) == [1, 3, 200]
    assert before.ahead[1].rate.mean == pytest.approx(last.forecast.mean, rel=0.02)
    assert last.ahead[200].state.mean == pytest.approx(2, abs=0.3)


def test_the_unit_of_the_readings_does_not_matter():
    model = replace(MODEL, family="gaussian", covariates=(*TERMS, "site"))
    y = drawn(model, periods=15)[1]
    small, large = (
        Filter(replace(model, dispersion=0.001 * unit**2), Moment()).run(y * unit)[-1].beta
        for unit in (1e-3, 1e4)
    )
    for name in BETA:
        assert np.array(small[name]) == pytest.approx(np.array(large[name]), rel=1e-3)


def test_one_broken_sensor_does_not_mislead_the_others():
    model, y = replace(MODEL, covariates=(*TERMS, "site"), noise="robust"), drawn(periods=50)[1]
    found = []
    for values in (np.nan, 10 ** np.random.default_rng(0).uniform(4, 20, 30)):
        y[20:, 0] = values
        estimates = Filter(model, Moment(), Outputs(horizons=(1,))).run(y)[20:]
        found.append(np.array([e.ahead[1].state[:2] for e in estimates]).swapaxes(0, 1)[..., 1:])
    (sound, sd), (mean, widths) = found
    assert np.abs((mean - sound) / sd).max() < 1
    assert np.mean(widths / sd) == pytest.approx(1, abs=0.25)


def test_with_everything_else_it_survives_saving_and_new_sites():
    points = np.random.default_rng(1).random((70, 2))
    model = replace(
        MODEL,
        sites=Places(points),
        covariates=(*TERMS, "site", "hour", "site:hour"),
        dispersion=None,
        noise="robust",
        freedom=4,
        period_days=0.25,
    )
    y, outputs = drawn(model, periods=6)[1], Outputs(horizons=(2,), targets=Places(POINTS))
    y[0] = np.nan
    model = replace(model, sites=Places(points[:66]), varying=("rain",))
    online = Filter(model, Moment(approximation="local"), outputs, start=date(2026, 1, 1))
    online.run(y[:3, :66], varying=1.0)
    online.add_sites(Places(points[66:]))
    restored = Filter.load(online.save())
    assert_sound([online.look(y[3], varying=0.0)])
    estimates = online.run(y[3:], varying=0.0)
    assert_sound(estimates)
    assert set(estimates[-1].beta) == {"intercept", "rain", *BETA}
    np.testing.assert_array_equal(numbers(restored.run(y[3:], varying=0.0)), numbers(estimates))


@pytest.mark.parametrize("freedom", [4, 8, 100])
def test_the_mixture_of_scales_is_close_to_student_s_t(freedom):
    chances, factors = innovation_scales(freedom)
    z = np.array([0.3, 1, 2, 3])
    exact = stats.t.sf(z, freedom, scale=np.sqrt(1 - 2 / freedom))
    assert stats.norm.sf(z[:, None] / np.sqrt(factors)) @ chances == pytest.approx(exact, rel=0.35)


@pytest.mark.parametrize(("drawn_with", "other"), [(3, None), (None, 3)])
def test_each_kind_of_innovation_forecasts_its_own_draws_best(drawn_with, other):
    model = replace(MODEL, covariates=("intercept",), freedom=drawn_with)
    y = drawn(model, replace(TRUTH, beta={}))[1]
    right, wrong = (
        np.mean([e.forecast.log_density for e in Filter(each, Moment()).run(y)[20:]])
        for each in (model, replace(model, freedom=other))
    )
    assert right > wrong + 0.005


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, None, "'network:past' is beyond the particle engine"),
        ({"covariates": (), "freedom": 5}, None, "model.freedom is beyond the particle engine"),
        ({"freedom": 2}, Moment(), "model.freedom: it is 2"),
    ],
)
def test_what_cannot_be_had_says_so(changes, options, message):
    with pytest.raises(ModelError, match=message):
        Filter(replace(MODEL, **changes), options)
