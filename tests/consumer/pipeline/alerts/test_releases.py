"""Robust noise must not hide a real release: the moment engine and the alerts together."""

import json

import numpy as np
import pytest

from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network
from consumer.pipeline.replay import closed_periods
from tests.consumer.pipeline.periods import events, periods_of, run

ROBUST = ("filter.engine=moment", "model.noise=robust", "model.covariates=intercept,site")
NINE = "site,x,y\n" + "".join(f"s{i},{i % 3},{i // 3}\n" for i in range(9))
QUIET = 40


@pytest.fixture(scope="module", params=[30, 3000])
def quiet(request, network):
    """Sites with their own levels and a shared drift, filtered up to the release."""
    rng, level = np.random.default_rng(0), request.param
    drift = np.cumsum(rng.normal(0, 0.01, (QUIET + 8, 1)), axis=0)
    means = level * np.geomspace(0.5, 2, 9) * np.exp(drift + rng.normal(0, 0.03, (QUIET + 8, 9)))
    built = network(*ROBUST, f"estimates.threshold={3 * level}", sites=NINE)
    memory, outputs = run(built, periods_of(rng.poisson(means))[:QUIET])
    assert events(outputs) == []

    def after(factors):
        risen = means.copy()
        risen[QUIET:, 4] *= factors
        counts = np.random.default_rng(1).poisson(risen)
        later = run(built, periods_of(counts)[QUIET:], memory)[1]
        rates = [[site.rate.mean for site in output.estimate.sites] for output in later]
        return later, rates / means[QUIET:]

    return after


def test_a_lasting_rise_alerts_at_once_and_is_in_the_level_by_its_third_period(quiet):
    outputs, ratios = quiet(5)
    assert events(outputs)[0] == (QUIET, "raised", "rise", "s4")
    assert {site for *_, site in events(outputs)} == {"s4"}
    ((step, *_),) = events(outputs, "level")
    assert step <= QUIET + 2
    assert ratios[2:, 4] == pytest.approx(5, rel=0.2)
    assert np.delete(ratios, 4, axis=1) == pytest.approx(1, rel=0.2)


def test_one_wild_reading_alerts_and_leaves_the_level_alone(quiet):
    outputs, ratios = quiet([20] + [1] * 7)
    assert [each[1:] for each in events(outputs)] == [
        ("raised", "rise", "s4"),
        ("cleared", "rise", "s4"),
    ]
    assert ratios[1:] == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize(("name", "site"), [("dosenet", "pinewood"), ("stuk", "103364")])
def test_a_doubling_planted_in_a_real_network(real_data, name, site):
    network = load_network(real_data / name / "network.toml")
    rows = in_time_order(read_readings(real_data / name / "readings.csv", network))
    periods, row = (
        list(closed_periods(network, rows, LeftOut()))[:28],
        network.sites.ids.index(site),
    )
    for period in periods[24:]:
        period.y[row] *= 2
    outputs = run(network, periods)[1]
    rises = (each for each in events(outputs, "rise") if each[3] == site)
    assert next(rises) == (24, "raised", "rise", site)
    before, after = (outputs[step].estimate.sites[row].rate.mean for step in (23, 26))
    assert after / before == pytest.approx(2, rel=0.15)


def test_a_rise_that_just_fails_to_alert_does_not_mask_the_larger_one_after_it(real_data):
    """`uw` reads 1.2 times its usual rate on day 19, and 1.7 times on day 20."""
    network = load_network(real_data / "dosenet" / "network.toml", ["alerts.false_alarms=0.002"])
    rows = in_time_order(read_readings(real_data / "dosenet" / "readings.csv", network))
    rises = events(run(network, closed_periods(network, rows, LeftOut()))[1], "rise")
    assert next(step for step, *_, site in rises if site == "uw") <= 20


def test_a_real_network_from_its_two_files_to_its_alerts(command, real_data, tmp_path):
    sites, readings = (real_data / "dosenet" / name for name in ("sites.csv", "readings.csv"))
    command("init", sites, readings, "-o", tmp_path / "network.toml")
    command("replay", tmp_path / "network.toml", readings, "--alerts", tmp_path / "alerts")
    alerts = map(json.loads, (tmp_path / "alerts").read_text().splitlines())
    # Its source gives three sites large excursions, and the rest but asaka_os pure Poisson noise.
    surprising = {(alert["site"], alert["kind"]) for alert in alerts if alert["kind"] != "silent"}
    rises = {(site, "rise") for site in ("exploratorium", "uw", "miramonte_os")}
    assert surprising - {("asaka_os", "fall")} == rises
