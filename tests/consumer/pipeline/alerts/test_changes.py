"""Rises and falls that are small, lasting or shared, and the clusters that they form."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

from consumer.pipeline.alerts.clusters import recounted
from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher
from schemas.messages.alert import LISTED_SITES
from tests.consumer.pipeline.alerts.exact import NAN, estimates, outline

SUSTAINED = Path(__file__).parents[3] / "data" / "alerts" / "sustained-rise"
CHANGES = "alerts.kinds=rise,fall"


def grid(side):
    return "site,x,y\n" + "".join(f"s{i},{i % side},{i // side}\n" for i in range(side**2))


def level(periods, sites=36):
    """Counts of 400, whose sd is 20. They wobble, so that the scan learns a variance of about 1."""
    wobble = np.random.default_rng(0).normal(0, 20, (periods, sites)).round()
    wobble[30:] = 0
    return 400 + wobble.clip(-40, 40)


def raised(alerts):
    return [alert for alert in alerts if alert.event == "raised"]


@pytest.mark.parametrize(("kind", "count"), [("rise", 436), ("fall", 364)])
def test_a_small_lasting_change_is_one_alert_with_its_onset_and_size(watched, kind, count):
    counts = level(70)
    counts[45:60, 14] = count
    first, last = watched(counts, 400, CHANGES, sites=grid(6))
    assert (first.kind, first.site, first.cluster.reach) == (kind, "s14", "alone")
    assert 48 <= first.step <= 52
    assert (first.start - first.change.onset).days == first.step - 45
    assert first.change.lower < count / 400 < first.change.upper < first.change.lower * 1.1
    assert first.change.chance < 0.005
    assert "times the rate expected since 2026-02-15" in first.message
    assert (last.step, last.event, last.id, last.cluster.open) == (62, "cleared", first.id, 0)


def test_neighbours_show_together_what_none_would_alone(watched):
    counts, block = level(52), [0, 1, 6, 7]
    counts[45:48, 0] = 432
    assert watched(counts, 400, CHANGES, sites=grid(6)) == []
    counts[45:48, block] = 432
    alerts = watched(counts, 400, CHANGES, sites=grid(6))
    assert [alert.site for alert in raised(alerts)] == ["s0", "s1", "s6", "s7"]
    assert [alert.cluster.open for alert in alerts] == [1, 2, 3, 4, 3, 2, 1, 0]
    assert {alert.cluster.id for alert in alerts} == {"test/cluster/" + alerts[0].id[5:]}
    assert alerts[3].cluster.message == (
        "A rise at s0, s1, s6 and 1 more, within 0.707 of their centre: 1.08 times the rate "
        "expected since 2026-02-15. Neighbouring sites share it."
    )


def test_a_spreading_event_stays_one_cluster_and_others_are_their_own(watched):
    counts = level(70)
    counts[45:, 0], counts[47:, 1], counts[47:, 35], counts[65:, 6] = 600, 600, 600, 600
    alerts = watched(counts, 400, CHANGES, sites=grid(6))
    assert [alert.site for alert in alerts] == ["s0", "s1", "s35", "s6"]
    first, spread, far, later = (alert.cluster for alert in alerts)
    assert (first.reach, spread.reach, spread.sites) == ("alone", "shared", ("s0", "s1"))
    assert first.id == spread.id
    assert len({first.id, far.id, later.id}) == 3


def test_a_remote_site_shares_no_cluster_with_its_nearest(watched):
    counts = level(48, 37)
    counts[45:, 36], counts[46:, 35] = 600, 600
    first, second = watched(counts, 400, CHANGES, sites=grid(6) + "s36,100,100\n")
    assert first.cluster.id != second.cluster.id


@pytest.mark.parametrize(("after", "kinds"), [(400, {"rise"}), (250, {"rise", "fall"})])
def test_the_end_of_a_rise_that_has_cleared_is_a_fall_only_if_it_overshoots(watched, after, kinds):
    counts, means, block = level(90), np.full((90, 36), 400.0), [0, 1, 6, 7]
    counts[45:55, block], means[47:58, block], counts[55:58, block] = 800, 800, after
    alerts = watched(counts, means, CHANGES, sites=grid(6))
    assert [alert.step for alert in alerts[:8]] == [45] * 4 + [49] * 4
    assert {alert.kind for alert in alerts} == kinds


def test_a_change_of_the_whole_network_is_one_cluster_with_a_short_list(watched):
    counts = level(46)
    counts[45] = 440
    alerts = watched(counts, 400, CHANGES, sites=grid(6))
    assert (len(alerts), len({alert.cluster.id for alert in alerts})) == (36, 1)
    assert len(alerts[0].cluster.sites) == LISTED_SITES


def test_with_no_neighbour_reporting_it_is_unclear_who_shares_a_rise(watched):
    counts = level(46)
    counts[40:, 1:], counts[45, 0] = NAN, 600
    (alert,) = watched(counts, 400, CHANGES, sites=grid(6))
    assert alert.cluster.reach == alert.change.reach == "unclear"


def test_a_broken_sensor_names_no_neighbour_and_costs_the_others_nothing(watched):
    counts = level(130)
    counts[115:, 35] = 436
    wanted = outline(watched(counts, 400, CHANGES, sites=grid(6)))
    assert [site for *_, site in wanted] == ["s35"]
    counts[10::6, 0], counts[13::12, 0] = 1e9, 0
    found = outline(watched(counts, 400, CHANGES, sites=grid(6)))
    assert [each for each in found if each[3] != "s0"] == wanted


def test_the_kinds_that_are_on_share_the_allowance(network):
    kinds = ("rise", "level,rise,fall", "level,rise,fall,silent,discord")
    budgets = [Watcher(network(f"alerts.kinds={each}")).budget for each in kinds]
    assert budgets == [0.01, 0.005, 0.0025]


def test_the_size_of_a_change_in_measurements_is_a_difference(watched):
    counts = level(46)
    counts[45, 14] = 200
    settings = "model.family=gaussian", "model.dispersion=400", CHANGES
    (alert,) = watched(counts, 400, *settings, sites=grid(6))
    assert (alert.change.scale, alert.change.size) == ("difference", pytest.approx(-200, abs=1))
    assert "readings 200 below those expected" in alert.cluster.message


@pytest.mark.parametrize(("side", "word"), [(1, "above"), (-1, "below")])
@pytest.mark.parametrize("growth", [1.3, 0.8])
def test_a_difference_in_skewed_amounts_is_of_all_its_periods(watched, side, word, growth):
    """The forecasts move meanwhile, so the latest is no measure of what was expected."""
    counts, means = level(52), np.full((52, 36), 400.0)
    means[40:, 14] *= growth ** np.arange(12)
    counts[40:, 14] = (means + 2 * side * means**0.5)[40:, 14].round()
    settings = "model.family=skewed", "model.dispersion=0.0001", "filter.engine=moment", CHANGES
    alert = watched(counts, means, *settings, sites=grid(6))[0]
    since = np.s_[alert.step - (alert.start - alert.change.onset).days : alert.step + 1, 14]
    assert len(counts[since]) > 3
    assert alert.change.size == pytest.approx((counts - means)[since].mean(), rel=0.15)
    assert f" {word} those expected" in alert.message
    assert "-" not in alert.message.partition("probably")[2]


@pytest.mark.parametrize("reading", [0, -1, -9999])
def test_a_skewed_amount_of_0_or_less_has_fallen_by_all_that_was_expected(watched, reading):
    counts = level(46)
    counts[45, 14] = reading
    settings = "model.family=skewed", "model.dispersion=0.0001", "filter.engine=moment", CHANGES
    (alert,) = watched(counts, 400, *settings, sites=grid(6))
    assert alert.change.size == pytest.approx(-400, rel=0.01)


def test_a_reader_who_missed_events_still_sees_a_cluster_end(watched):
    counts = level(52)
    counts[45, [0, 1]] = 600
    first, second, _, last = watched(counts, 400, CHANGES, sites=grid(6))
    elsewhere = structs.replace(last, cluster=structs.replace(last.cluster, id="other", open=5))
    (told,) = recounted([elsewhere], [second])
    assert (told.cluster.id, told.cluster.open) == (first.cluster.id, 0)


def test_memory_is_linear_in_the_sites_and_the_state_does_not_grow(network):
    built, sizes = network(CHANGES, sites=grid(60)), []
    periods = list(estimates(level(3, 3600), 400))
    tracemalloc.start()
    watcher, state = Watcher(built), AlertState()
    for estimate in periods:
        state, _ = watcher.step(state, estimate)
        sizes.append(len(state.packed))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3600**2 / 3
    assert sizes[0] == sizes[-1] < 600 * 3600


def test_a_sustained_rise_is_found_within_ten_days(command, tmp_path):
    """Site s0 counts 1.5 times its usual number from day 70."""
    files = (SUSTAINED / name for name in ("network.toml", "readings.csv"))
    command("replay", *files, "--alerts", tmp_path / "alerts")
    alerts = map(json.loads, (tmp_path / "alerts").read_text().splitlines())
    first = next(alert for alert in alerts if alert["site"] == "s0")
    assert (first["event"], first["kind"]) == ("raised", "rise")
    assert 70 <= first["step"] < 80
    assert first["change"]["lower"] < 1.5 < first["change"]["upper"]
