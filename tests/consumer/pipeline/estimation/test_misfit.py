"""A model that plainly does not fit says so, and one that fits does not."""

import json
from pathlib import Path

import numpy as np
import pytest

from consumer.pipeline.estimation.estimator import Estimator
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate
from tests.consumer.pipeline.periods import periods_of, published, run

CASE = Path(__file__).parents[3] / "data" / "cases" / "zero-breaks-gamma-dispersion"
CODES = {"poor_coverage", "naive_is_better", "outlier"}
ROBUST = ("filter.engine=moment", "model.noise=robust", "model.covariates=intercept,site")
EIGHT = "site,x,y\n" + "".join(f"s{i},{i % 3},{i // 3}\n" for i in range(8))


def warned(outputs, code):
    """A character for each period: # where the warning stands."""
    return "".join(".#"[code in each.estimate.diagnostics.warnings] for each in outputs)


def codes(out):
    return {c for line in out.splitlines() for c in json.loads(line)["diagnostics"]["warnings"]}


def test_replay_names_a_dispersion_that_is_far_out(command, tmp_path):
    files = tmp_path / "network.toml", CASE / "readings.csv"
    stated = ("--set=model.family=gamma", "--set=model.dispersion=8400")
    command("init", CASE / "sites.csv", files[1], "-o", files[0], *stated)
    err = command("replay", *files).err
    assert "hold 0% of recent readings; check model.dispersion, which is 8400" in err
    assert "the warning poor_coverage held in 6 periods, and still stands" in err
    assert not CODES & codes(command("replay", *files, "--set=model.dispersion=0.94").out)


def test_intervals_that_are_far_too_wide_are_named(network):
    built = network(*ROBUST, "model.family=gaussian", "model.dispersion=400", sites=EIGHT)
    outputs = run(built, periods_of(np.random.default_rng(0).normal(10, 1, (30, 8))))[1]
    assert "hold 100%" in outputs[-1].estimate.diagnostics.warnings["poor_coverage"]


def test_a_daily_cycle_is_named_steadily_and_alike_after_a_rebuild(network):
    built = network(*ROBUST, "window.period=3h", sites=EIGHT)
    rng = np.random.default_rng(0)
    periods = periods_of(rng.poisson(np.tile(rng.uniform(100, 3000, (8, 8)), (5, 1))))
    outputs = run(built, periods)[1]
    assert warned(outputs, "naive_is_better").lstrip(".").strip("#") == ""
    sentence = outputs[-1].estimate.diagnostics.warnings["naive_is_better"]
    assert "8 periods before" in sentence
    assert 'add "hour" and "site:hour"' in sentence

    estimator = Estimator(built)
    memory = estimator.start()
    for output in outputs[:30]:
        memory = estimator.refit(memory, decode(encode(output.estimate), Estimate))
    memory = estimator.load(estimator.dump(memory))
    assert published(run(built, periods[30:], memory)[1]) == published(outputs[30:])


def test_a_model_that_is_still_learning_its_cycles_says_so_and_blames_no_setting(network):
    means = 500 * np.exp(np.sin(np.arange(48)[:, None] * np.pi / 12))
    built = network(
        *ROBUST, "window.period=1h", "model.covariates=intercept,site,hour,site:hour", sites=EIGHT
    )
    outputs = run(built, periods_of(np.random.default_rng(0).poisson(means, (48, 8))))[1]
    sentence = outputs[-1].estimate.diagnostics.warnings["naive_is_better"]
    assert sentence.endswith("; wait, since the daily cycles take a week or two to learn.")


@pytest.mark.parametrize("fault", ["none", "stuck", "wild", "ramp"])
def test_one_broken_sensor_does_not_condemn_a_robust_model(network, fault):
    rng = np.random.default_rng(1)
    counts = rng.poisson(100 * np.exp(rng.normal(0, 0.03, (45, 8))))
    broken = {"stuck": 65535, "wild": 10 ** rng.uniform(0, 9, 35), "ramp": 1000 * np.arange(35)}
    counts[10:, 0] = broken.get(fault, counts[10:, 0])
    outputs = run(network(*ROBUST, sites=EIGHT), periods_of(counts))[1]
    assert not any("#" in warned(outputs, code) for code in CODES)


def test_real_readings_fit_their_own_model_but_not_the_plain_one(command, real_data):
    files = (real_data / "dosenet" / "network.toml", real_data / "dosenet" / "readings.csv")
    assert not CODES & codes(command("replay", *files).out)
    plain = ("--set=model.noise=none", "--set=model.covariates=intercept")
    assert 'better; add "site" to model.covariates' in command("replay", *files, *plain).err


@pytest.mark.parametrize("engine", ["particle", "moment"])
def test_the_site_that_throws_a_plain_model_is_named(network, engine):
    values = np.random.default_rng(0).normal(10, 1, (4, 3))
    values[0, 1] = -9999
    built = network(f"filter.engine={engine}", "model.family=gaussian", "model.dispersion=1")
    outputs = run(built, periods_of(values))[1]
    assert warned(outputs, "outlier") == "####"
    assert "Site 'b' read -9999" in outputs[0].estimate.diagnostics.warnings["outlier"]
