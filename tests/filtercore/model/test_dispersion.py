"""A dispersion that the model leaves to the engine."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Moment, Places, Range
from filtercore.engine import Period
from filtercore.model.simulation import Truth, simulate
from filtercore.scoring.scores import covered
from tests.filtercore.test_contract import assert_sound

SITES = Places(np.random.default_rng(0).random((8, 2)))
MODEL = Model(sites=SITES, family="gaussian", range=Range(min=0.5, max=0.5))


def drawn(model, dispersion, periods=60, scale=1.0, level=1.0):
    """x, y and exposure. Only the exposures tell the dispersion from a nugget or from noise."""
    rng = np.random.default_rng(1)
    exposure = rng.choice([0.0, 1, 1, 1, 20], (periods, len(model.sites)))
    figures = {"dispersion": dispersion * scale**2}
    truth = Truth(0.7, 0.05 * scale**2, 0.5, {"intercept": level * scale}, figures=figures)
    draws = list(simulate(model, truth, (Period(e, e, 0.0) for e in exposure), rng))
    return np.array([d.state for d in draws]), np.array([d.y for d in draws]), exposure


@pytest.mark.parametrize(
    ("family", "noise", "dispersion", "scale"),
    [
        ("gaussian", "none", 0.3, 1e-9),
        ("gaussian", "robust", 0.1, 1e6),
        ("gamma", "none", 0.5, 1),
        ("gamma", "robust", 0.03, 1),
        ("skewed", "none", 0.6, 1),
    ],
)
def test_it_is_recovered_in_any_unit_and_the_forecasts_use_it(family, noise, dispersion, scale):
    model = replace(MODEL, family=family, noise=noise)
    x, y, exposure = drawn(model, dispersion, scale=scale)
    estimates = (online := Filter(model, Moment())).run(y, exposure)[15:]

    assert online.diagnostics.figures["dispersion"] / scale**2 == pytest.approx(dispersion, rel=0.3)
    mean, sd = np.array([e.sites.state[:2] for e in estimates]).swapaxes(0, 1)
    assert 0.75 < np.std((mean - x[15:]) / sd) < 1.25
    p_low, p_high = np.array([e.forecast[4:] for e in estimates]).swapaxes(0, 1)
    assert covered(p_low, p_high, 0.9)[exposure[15:] > 0].mean() == pytest.approx(0.9, abs=0.05)


def test_it_is_recovered_from_readings_below_a_limit_by_the_local_filter():
    sites = Places(np.random.default_rng(0).random((70, 2)))
    model = replace(MODEL, sites=sites, family="skewed")
    x, y, exposure = drawn(model, 0.1, periods=20, level=1.5)
    below = y < 0.6 * exposure
    online = Filter(model, Moment(approximation="local"))
    last = online.run(np.where(below, 0.6 * exposure, y), exposure, below=below)[-1]

    assert 0.25 < below.mean() < 0.6
    assert online.diagnostics.figures["dispersion"] == pytest.approx(0.1, rel=0.3)
    assert np.std((last.sites.state.mean - x[-1]) / last.sites.state.sd) < 1.3


def test_precise_readings_of_a_wild_field_are_believed():
    model = replace(MODEL, family="gamma", covariates=("intercept", "site"), noise="robust")
    y = np.exp(drawn(model, 0, periods=40)[0] * 2)
    y[-1] *= 12
    assert Filter(model, Moment()).run(y)[-1].sites.rate.mean == pytest.approx(y[-1], rel=0.1)


@pytest.mark.parametrize(
    ("family", "first", "count"),
    [("gaussian", 0, 3), ("gaussian", 3, 8), ("gamma", 3, 8), ("skewed", 0, 8), ("skewed", 3, 3)],
)
def test_first_readings_that_all_agree_do_no_lasting_harm(family, first, count):
    model = replace(MODEL, family=family, noise="robust")
    x, y, exposure = drawn(model, 0.05, periods=50)
    y[:count], exposure[:count] = first, 1
    estimates = Filter(model, Moment()).run(y, exposure)
    assert_sound(estimates)
    assert np.std([e.sites.state.mean for e in estimates[-10:]] - x[-10:]) < 0.25


@cache
def others(family, value):
    model = replace(MODEL, family=family, covariates=("intercept", "site"), noise="robust")
    _, y, exposure = drawn(model, 0.05, periods=60)
    y[12:, 0] = value * np.resize([1, 1000], 48)
    estimates = (online := Filter(model, Moment())).run(y, exposure)
    assert_sound(estimates)
    return np.array(estimates[-1].sites.state)[:2, 1:], online.diagnostics.figures["dispersion"]


@pytest.mark.parametrize(
    ("family", "value"), [("gaussian", 1e30), ("gamma", 9999.0), ("skewed", 1e30)]
)
def test_a_broken_sensor_moves_neither_it_nor_the_other_sites(family, value):
    ((mean, sd), dispersion), (sound, wanted) = others(family, value), others(family, np.nan)
    assert dispersion == pytest.approx(wanted, rel=0.2)
    assert (np.abs(mean - sound[0]) < sound[1]).all()
    assert sd == pytest.approx(sound[1], rel=0.25)


def test_what_cannot_learn_it_or_take_a_limit_says_so():
    with pytest.raises(ModelError, match=r'have it learnt with filter\.engine = "moment"'):
        Filter(MODEL)
    with pytest.raises(ModelError, match="site 0 is below a limit, which the gaussian family"):
        Filter(MODEL, Moment()).step(np.ones(8), below=True)
