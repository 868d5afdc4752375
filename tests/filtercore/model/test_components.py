"""What every component and every built-in covariate promises. Each entry is picked up."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Moment, Outputs, Places, Range
from filtercore.engine import Period
from filtercore.model.components import COMPONENTS, SITE_TERMS
from filtercore.model.covariates import COVARIATES, Design
from filtercore.model.simulation import Truth, simulate, typical_figures
from filtercore.model.state_space import StateSpace

POINTS = np.random.default_rng(0).random((8, 2))
# With a range that may be long, the anomalies could pass for a common component.
RANGE = Range(min=0.2, max=0.2)
BASE = Model(sites=Places(POINTS), family="gaussian", dispersion=0.01, source=(0, 0), range=RANGE)
EVERYTHING = replace(BASE, covariates=("intercept", *SITE_TERMS), noise="robust")
TRUTH = Truth(alpha=0.3, sigma2=0.01, phi=0.2, beta={"intercept": 2.0})


def drawn(model, truth, periods, seed=1):
    """x and y, each (periods, n), from Thursday 1970-01-01 on."""
    inputs = (Period(None, np.ones(len(model.sites)), day) for day in range(periods))
    draws = list(simulate(model, truth, inputs, np.random.default_rng(seed)))
    return np.array([draw.state for draw in draws]), np.array([draw.y for draw in draws])


def test_these_tests_reach_every_component():
    models = EVERYTHING, replace(EVERYTHING, noise="none")
    assert {type(c) for model in models for c in StateSpace(model).components} == {*COMPONENTS}


@pytest.mark.parametrize("kind", [kind for kind in COMPONENTS[1:] if kind.name])
def test_a_component_is_drawn_learnt_forecast_and_mapped(kind):
    terms = ("intercept", *filter(None, [kind.term]))
    model = replace(EVERYTHING, family="gamma", covariates=terms)
    model = model if kind.is_in(model) else replace(model, noise="none")
    variance = min(0.1, 0.6 * kind.most)
    x, y = drawn(model, replace(TRUTH, figures={kind.name: variance}), 98)
    outputs = Outputs(horizons=(1,), targets=Places(POINTS + 1e-4))
    online = Filter(model, Moment(), outputs, start=date(1970, 1, 1))
    estimates = online.run(y)[21:]

    assert x.std() > 0.17
    assert 0.4 < online.diagnostics.figures[kind.name] / variance < 2.5
    for fields, truth in [
        ([e.sites for e in estimates], x[21:]),
        ([e.map for e in estimates], x[21:]),
        ([e.ahead[1] for e in estimates[:-1]], x[22:]),
    ]:
        mean, sd = np.array([field.state[:2] for field in fields]).swapaxes(0, 1)
        assert np.sqrt(np.mean(((mean - truth) / sd) ** 2)) < 1.5
    assert np.std([e.sites.state.mean for e in estimates] - x[21:]) < 0.1


def test_the_simulated_field_has_the_covariance_of_the_sum():
    model = replace(EVERYTHING, sites=Places(POINTS[:2]))
    figures = {"shock": 0.2, "tide": 0.05, "levels": 0.4, "weekly": 0.3, "drift": 0.2}
    truth = Truth(alpha=0.5, sigma2=0.3, phi=0.6, beta={}, figures=figures)
    x = np.array([drawn(model, truth, 8, seed)[0].ravel() for seed in range(1200)])

    t = np.arange(8)
    lag, ones = np.abs(t - t[:, None]), np.ones((2, 2))
    space = np.exp(-np.linalg.norm(POINTS[:2, None] - POINTS[:2], axis=2) / 0.6)
    exact = np.kron(0.3 * np.tril(0.5**lag) @ np.tril(0.5**lag).T, space)
    exact += np.kron(0.2 * (lag == 0) + 0.05 * (np.minimum(t, t[:, None]) + 1), ones)
    exact += np.kron(0.2 * 0.3 * (np.minimum(t, t[:, None]) + 1), space)
    exact += np.kron(0.4 + 0.3 * (lag % 7 == 0), np.eye(2))
    assert np.cov(x.T) == pytest.approx(exact, abs=0.17)


@pytest.mark.parametrize(("drift", "least", "most"), [(0.0, 0.0, 0.01), (0.2, 0.1, 0.4)])
def test_the_drift_of_the_levels_is_learnt(drift, least, most):
    model = replace(BASE, dispersion=1e-3, covariates=("intercept", "site"), noise="robust")
    truth = replace(TRUTH, alpha=0.1, sigma2=0.05, figures={"levels": 0.1, "drift": drift})
    (online := Filter(model, Moment())).run(drawn(model, truth, 100)[1])
    assert least < online.diagnostics.figures["drift"] < most


def test_simulated_noise_is_heavy_tailed_and_is_learnt():
    model = replace(BASE, dispersion=1e-4, noise="robust")
    truth = replace(TRUTH, sigma2=1e-4, figures={"noise": 0.01, "tails": 0.3})
    x, y = drawn(model, truth, 100)
    assert np.mean((y - x) ** 4) > 6 * np.mean((y - x) ** 2) ** 2
    (online := Filter(model, Moment())).run(y)
    assert 0.004 < online.diagnostics.figures["noise"] < 0.025


def test_a_parameter_that_the_model_lacks_is_refused():
    assert set(typical_figures(EVERYTHING)) >= {"noise", "tails", "levels"}
    with pytest.raises(ModelError, match="there is no parameter 'levels'; the model has intercept"):
        drawn(BASE, replace(TRUTH, figures={"levels": 1}), 1)


@pytest.mark.parametrize("name", COVARIATES)
def test_a_covariate_is_drawn_and_learnt(name):
    model = replace(BASE, covariates=(name,), holidays=("NZ",) * (name == "holiday"))
    column = Design(model).names[0]
    y = drawn(model, replace(TRUTH, beta={column: 0.7}), 21)[1]
    found = Filter(model, Moment(), start=date(1970, 1, 1)).run(y)[-1].beta[column]
    assert abs(found.mean - 0.7) < 3 * found.sd
