"""One wild reading is named, and never stops a filter whose noise is not robust."""

import numpy as np
import pytest

from filtercore import Filter, Model, Moment, Particle, Places

SITES = Places(np.random.default_rng(0).uniform(0, 10, (5, 2)))
DISPERSION = {"poisson": None, "binomial": None, "gaussian": 100.0, "gamma": 0.01}
ENGINES = {"particle": Particle(samples=40, proposals=10, sweeps=3), "moment": Moment()}


def readings(periods, family="poisson"):
    y = np.random.default_rng(1).poisson(100, (periods, 5)).astype(float)
    return y, np.full(y.shape, 300.0 if family == "binomial" else 1.0)


@pytest.mark.parametrize("at", [0, 9])
@pytest.mark.parametrize("value", [1e9, 1e308])
@pytest.mark.parametrize("family", DISPERSION)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_reading_of_any_size_is_named_and_survived(engine, family, value, at):
    online = Filter(
        Model(sites=SITES, family=family, dispersion=DISPERSION[family]), ENGINES[engine]
    )
    y, exposure = readings(at + 3, family)
    y[at, 2] = value
    if family == "binomial":
        exposure[at, 2] = value
    online.run(y[:at], exposure[:at])
    assert not at or "outlier" not in online.diagnostics.warnings
    for estimate in online.run(y[at:], exposure[at:]):
        assert np.isfinite(estimate.sites.state).all()
        assert estimate.forecast is None or not np.isnan(estimate.forecast).any()
    sentence = online.diagnostics.warnings["outlier"]
    assert sentence.startswith("Site 2 read")
    assert 'filter.engine = "moment" with model.noise = "robust"' in sentence


def test_the_warning_is_saved_with_the_filter():
    online, y = Filter(Model(sites=SITES), Moment()), readings(3)[0]
    y[0, 4] = 65535
    online.run(y[:2])
    loaded = Filter.load(online.save())
    loaded.step(y[2])
    assert loaded.diagnostics.warnings["outlier"].startswith("Site 4 read 65535")


def test_neither_a_sites_own_level_nor_a_change_everywhere_is_an_outlier():
    online, y = (
        Filter(Model(sites=SITES, covariates=("intercept", "site")), Moment()),
        readings(16)[0],
    )
    y[:, 0] *= 1000
    y[14:] *= 50
    online.run(y[:15])
    assert "outlier" not in online.diagnostics.warnings
