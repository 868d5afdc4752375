"""Each setting reaches the filter: `replay` gives what the Python API gives for the same model."""

from datetime import date

import numpy as np
import pytest

from filtercore import Filter, Model, Outputs, Particle, Places, Prior, Range
from tests.consumer.pipeline.periods import table_of

NAN = np.nan
COUNTS = np.array([[9, 14, 11], [12, NAN, 8], [7, 19, 10], [10, 15, NAN]])
PLACES = Places([[0, 0], [1, 0], [0, 1]])
SMALL = {"samples": 40, "proposals": 10, "sweeps": 3}


def filtered(model=None, engine=None, outputs=None, varying=None):
    model = Model(**{"sites": PLACES} | (model or {}))
    online = Filter(model, Particle(**SMALL | (engine or {})), outputs, start=date(2026, 3, 1))
    return online.run(COUNTS, 20, varying)


def rates(published):
    return [[site["rate"]["mean"] for site in estimate["sites"]] for estimate in published]


def rates_of(estimates):
    return [estimate.sites.rate.mean.tolist() for estimate in estimates]


MODELS = {
    "family=binomial": {"family": "binomial"},
    "family=gaussian dispersion=2": {"family": "gaussian", "dispersion": 2},
    "family=gamma dispersion=0.5": {"family": "gamma", "dispersion": 0.5},
    "correlation=spherical": {"correlation": "spherical"},
    "correlation=gaussian": {"correlation": "gaussian"},
    "correlation=matern smoothness=0.8": {"correlation": "matern", "smoothness": (0.8,)},
    "nugget=0.3": {"nugget": (0.3,)},
    "range.min=0 range.max=2 range.points=5": {"range": Range(min=0, max=2, points=5)},
    "range.coarse=0.5": {"range": Range(coarse=(0.5,))},
    "prior.a0=0.5 prior.s0=2 prior.r0=3": {"prior": Prior(a0=0.5, s0=2, r0=3)},
    "covariates=intercept,trend,weekday,season": {
        "covariates": ("intercept", "trend", "weekday", "season")
    },
    "covariates=distance,height source=2,3": {
        "covariates": ("distance", "height"),
        "source": (2, 3),
        "sites": Places(PLACES.coordinates, columns={"height": [1, 3, 2]}),
    },
}


@pytest.fixture(scope="module")
def plain():
    return rates_of(filtered())


@pytest.mark.parametrize("keys", MODELS)
def test_a_model(replayed, plain, keys):
    published = replayed(table_of(COUNTS, 20), *(f"model.{key}" for key in keys.split()))
    assert rates(published) == rates_of(filtered(MODELS[keys])) != plain


@pytest.mark.parametrize(
    ("key", "value"),
    [("proposal", "gaussian"), ("proposal", "skew"), ("variant", "paper"), ("seed", 5)],
)
def test_an_option_of_the_particle_engine(replayed, plain, key, value):
    published = replayed(table_of(COUNTS, 20), f"filter.{key}={value}")
    assert rates(published) == rates_of(filtered(engine={key: value})) != plain


def test_each_coarse_point_may_have_its_own_number_of_samples(replayed):
    model = {"range": Range(coarse=(0.5, 2.0))}
    published = replayed(table_of(COUNTS, 20), "model.range.coarse=0.5,2", "filter.samples=60,20")
    assert rates(published) == rates_of(filtered(model, {"samples": (60, 20)}))
    assert rates(published) != rates_of(filtered(model))


def test_a_learnt_nugget_and_smoothness_are_published_with_the_bayes_factor(replayed):
    learnt = ("model.correlation=matern", "model.nugget=0,0.4", "model.smoothness=0.5,2.5")
    last = replayed(table_of(COUNTS, 20), *learnt, "model.range.points=7")[-1]
    parameters, curve = last["parameters"], last["diagnostics"]["bayes_factor"]
    assert 0 < parameters["nugget"]["mean"] < 0.4
    assert 0.5 < parameters["smoothness"]["mean"] < 2.5
    assert (len(curve["phi"]), len(curve["log"]), max(curve["log"])) == (7, 7, 0)


@pytest.mark.parametrize(
    ("settings", "value", "rule"),
    [
        ([], 1.5, "whole"),
        ([], -1, "0 or more"),
        (["model.family=binomial"], 21, "no more than its 20 trials"),
        (["model.family=gamma", "model.dispersion=1"], 0, "above 0"),
    ],
)
def test_a_reading_outside_the_familys_support(command, network, tmp_path, settings, value, rule):
    (tmp_path / "r.csv").write_text(table_of([[3, value, 4]], 20))
    flags = [f"--set={setting}" for setting in settings]
    out, err = command("replay", network().path, tmp_path / "r.csv", *flags)
    assert '"site":"b","y":null' in out
    assert f"1 rejected (bad_value) at line 3: the value is {value}, but must be {rule}" in err


def test_thresholds_horizons_and_the_interval(replayed):
    settings = ("estimates.threshold=limit", "estimates.horizons=7,1", "estimates.interval=0.5")
    sites = "site,x,y,limit\na,0,0,0.5\nb,1,0,\nc,0,1,0.45\n"
    a, b, c = replayed(table_of(COUNTS, 20), *settings, sites=sites)[-1]["sites"]
    outputs = Outputs(interval=0.5, thresholds=[0.5, NAN, 0.45], horizons=(1, 7))
    last = filtered(outputs=outputs)[-1]
    assert [a["exceedance"], c["exceedance"]] == last.sites.exceedance[::2].tolist()
    assert 0 < a["exceedance"] < 1
    assert "exceedance" not in b | b["ahead"][0]
    assert [
        (each["periods"], each["rate"]["upper"], each["exceedance"]) for each in c["ahead"]
    ] == [
        (periods, field.rate.upper[2], field.exceedance[2]) for periods, field in last.ahead.items()
    ]
    assert a["forecast"] == {name: x[0] for name, x in last.forecast._asdict().items()}
    assert c["forecast"] is None


def test_a_covariate_that_arrives_with_the_readings(replayed):
    published = replayed(
        "site,time,value,exposure,rain\n"
        "a,2026-03-01,9,20,\nb,2026-03-01,14,20,\nc,2026-03-01,11,20,\n"
        "a,2026-03-02,5,10,1\na,2026-03-02,4,5,2\na,2026-03-02,3,5,NA\nc,2026-03-02,8,20,4.5\n"
        "a,2026-03-03,7,20,\nb,2026-03-03,19,20,7\nc,2026-03-03,10,20,0\n"
        "a,2026-03-04,10,20,3\nb,2026-03-04,15,20,\n",
        "model.varying=rain",
    )
    # 0 before any site has a value; then the others' mean until it has its own; then its last.
    used = np.array([[0, 0, 0], [1.5, 3, 4.5], [1.5, 7, 0], [3, 7, 0]])
    assert rates(published) == rates_of(filtered({"varying": ("rain",)}, varying=used[..., None]))
    assert "rain" in published[-1]["parameters"]["beta"]
    reported = [[site.get("varying", {}).get("rain") for site in e["sites"]] for e in published]
    assert reported == [[None] * 3, [1.5, None, 4.5], [1.5, 7, 0], [3, 7, 0]]
