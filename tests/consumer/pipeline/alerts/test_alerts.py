"""The watcher's rules, on estimates whose forecasts are exact."""

import numpy as np
import pytest

from consumer.pipeline.estimation.estimator import Estimator
from tests.consumer.pipeline.alerts.exact import NAN, outline, steady
from tests.consumer.pipeline.periods import events, periods_of, run


@pytest.mark.parametrize("level", [0.3, 5000])
def test_quiet_data_raises_no_more_than_the_allowance(watched, level):
    rng = np.random.default_rng(0)
    counts = np.where(rng.random((2000, 9)) < 0.2, NAN, rng.poisson(level, (2000, 9)))
    alerts = watched(counts, level, "alerts.false_alarms=0.05")
    alarmed = {alert.step for alert in alerts if alert.event == "raised"}
    assert len(alarmed) <= 0.05 * 2000
    assert len(alarmed) > 0.015 * 2000 or level < 1


def test_a_level_that_hovers_is_one_alert(watched):
    hovering = [0.1, 0.85, 0.95, 0.85, 0.95, 0.4, 0.1, 0.1, 0.95, 0.1, 0.1, 0.1, 0.85, 0.5]
    raised, cleared = watched(steady(14), 100, "estimates.threshold=90", exceedance=hovering)
    assert outline([raised, cleared]) == [
        (2, "raised", "level", "s0"),
        (11, "cleared", "level", "s0"),
    ]
    assert raised.id == cleared.id == "test/level/2026-01-03T00:00:00Z/s0"
    assert raised.numbers == {"rate": 100, "threshold": 90, "probability": 0.95}
    assert raised.message == (
        "The rate at Pier {0} is about 100, and above its threshold of 90 with probability 95%."
    )


@pytest.mark.parametrize(("kind", "factor"), [("rise", 3), ("fall", 0.3)])
def test_a_change_and_its_return_are_one_alert(watched, kind, factor):
    counts, means = steady(20), steady(20)
    counts[10, 4] *= factor
    means[11, 4] *= factor  # The filter followed it.
    raised, cleared = watched(counts, means)
    assert outline([raised]) == [(10, "raised", kind, "s4")]
    assert (cleared.id, cleared.event, cleared.numbers["usual_rate"]) == (raised.id, "cleared", 100)
    assert raised.numbers["p_value"] < 1e-10


@pytest.mark.parametrize(
    ("settings", "after", "said"),
    [
        (
            [],
            100,
            ["20, well below the 84 to 117", "no longer below its forecast: it read 100, ag"],
        ),
        ([], 20, ["20, well", "settled below its earlier level: it read 20, against 100 before"]),
        (["model.family=gamma", "model.dispersion=1"], 20, ["the 21 to 29.2", "5, against 25"]),
    ],
    ids=["passing", "lasting", "measurements"],
)
def test_sentences_give_totals_of_counts_and_means_of_the_rest(watched, settings, after, said):
    counts, means = steady(20), steady(20)
    counts[11:, 4] = means[11:, 4] = after
    counts[10, 4] = 20
    alerts = watched(counts, means, *settings, exposure=4)
    assert all(words in alert.message for words, alert in zip(said, alerts, strict=True))


def test_a_collapse_straight_after_a_rise_is_a_fall(watched):
    counts = steady(12)
    counts[10:, 4] = 300, 2
    assert [alert.kind for alert in watched(counts, 100)] == ["rise", "fall"]


def test_a_forecast_that_allows_for_broken_sensors_hides_no_wild_reading(watched):
    counts = steady(12)
    counts[10, :3] = 140, 300, 20
    assert outline(watched(counts, 100, least_p=0.01)) == [
        (10, "raised", "rise", "s1"),
        (10, "raised", "fall", "s2"),
    ]


def test_a_site_that_joins_is_watched_from_its_second_reading(watched):
    counts = steady(12)
    counts[:10, 0], counts[10:, 0] = NAN, 300
    assert outline(watched(counts, 100)) == [(11, "raised", "rise", "s0")]


def test_tiny_counts_and_a_new_network_raise_nothing(watched):
    counts = steady(20, 0)
    counts[3, 0], counts[10, 1], counts[15, 2] = 50, 4, 5
    assert outline(watched(counts, 1e-4))[0] == (15, "raised", "rise", "s2")


def test_silence_is_judged_by_each_sites_record(watched):
    counts = steady(200)
    counts[100:110, 0] = NAN
    counts[np.arange(200) % 7 > 0, 1] = NAN  # A weekly sample, to the end.
    counts[:, 2] = NAN
    counts[50:52, 3] = NAN
    raised, cleared = watched(counts, 100)
    assert outline([raised, cleared]) == [
        (102, "raised", "silent", "s0"),
        (110, "cleared", "silent", "s0"),
    ]
    assert cleared.message == "Pier {0} is reporting again after 10 periods of silence."


def test_a_drifted_sensor_is_at_odds_though_the_filter_follows_it(watched):
    rng = np.random.default_rng(0)
    means = np.outer(np.exp(rng.normal(0, 0.5, 200)), np.geomspace(300, 30_000, 9))
    means[60:75, 4] *= 1.5
    means[100:, 7] *= 0.5
    alerts = watched(rng.poisson(means).astype(float), means, 'alerts.kinds=["discord"]')
    assert outline(alerts) == [
        (62, "raised", "discord", "s4"),
        (77, "cleared", "discord", "s4"),
        (102, "raised", "discord", "s7"),
        (162, "cleared", "discord", "s7"),
    ]
    numbers = alerts[0].numbers
    assert numbers["observed_rate"] / numbers["implied_rate"] == pytest.approx(1.5, rel=0.1)


def test_a_step_that_all_sites_share_is_no_discord(watched):
    counts = steady(60, 1000)
    counts[40:] *= 5
    assert watched(counts, counts) == []


@pytest.mark.parametrize(
    "change",
    [
        {"sites": "site,x,y,limit\nb,1,0,\nc,0,1,50\n"},
        {"sites": "site,x,y,limit\na,0,0,\nb,1,0,\nc,0,1,50\n"},
        {"setting": "alerts.kinds=[]"},
    ],
    ids=["site", "threshold", "kind"],
)
def test_an_alert_that_is_no_longer_watched_is_cleared_once_after_a_refit(network, change):
    threshold = "estimates.threshold=limit"
    memory, outputs = run(network(threshold), periods_of([[20, 20, 20]] * 2))
    (raised,) = memory.alerts.open_alerts()
    assert outputs[-1].estimate.sites[0].alerts == {"level": raised.since}

    sites = {"sites": change["sites"]} if "sites" in change else {}
    changed = network(threshold, change.get("setting", threshold), **sites)
    estimator = Estimator(changed)
    memory = estimator.start()
    for output in outputs:
        memory = estimator.refit(memory, output.estimate)
    memory, later = run(changed, periods_of([[20] * len(changed.sites.ids)] * 4)[2:], memory)
    assert events(later) == [(2, "cleared", "level", "a")]
    assert later[0].alerts[0].id == raised.id
    assert memory.alerts.open_alerts() == []


def test_a_refit_opens_no_alert_that_was_never_published(network):
    _, outputs = run(network("estimates.threshold=5", "alerts.kinds=[]"), periods_of([[20] * 3]))
    estimator = Estimator(network("estimates.threshold=5"))
    memory = estimator.refit(estimator.start(), outputs[0].estimate)
    assert memory.alerts.open_alerts() == []
    _, output = estimator.step(memory, periods_of([[20] * 3] * 2)[1])
    assert [(alert.event, alert.step) for alert in output.alerts] == [("raised", 1)] * 3
