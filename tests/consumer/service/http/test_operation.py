"""What an operator sees: metrics, routes, floods and refusals at start-up."""

import json
from collections import Counter
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from consumer.connections.topics import ensure_topics
from consumer.service import stream
from consumer.service.http import metrics
from consumer.service.reading.flood import FloodGauge
from schemas.settings.flood import FloodSettings
from tests.consumer.service.rig import days, reading


def test_the_metrics_page_is_written_from_the_list():
    page = Path(__file__).parents[4] / "docs" / "metrics.md"
    assert page.read_text() == metrics.reference()


def test_every_listed_metric_is_served_and_sites_are_named_only_if_asked(new_rig):
    def samples(replica):
        families = text_string_to_metric_families(replica.get("/metrics")[1])
        found = [s for family in families for s in family.samples if "fieldwatch" in s.name]
        return [s for s in found if s.labels.get("network", rig.name) == rig.name]

    rig = new_rig(more="estimates = { threshold = 1 }")
    rig.send(days(0, 6))
    replica = rig.serve()
    rig.wait_for_metric(replica, "published_total", 5, kind="estimates")
    assert not any("site" in sample.labels for sample in samples(replica))
    counts = {
        phase: rig.metric(replica, "step_duration_seconds_count", phase=phase)
        for phase in ("decode", "filter", "snapshot", "publish")
    }
    assert counts["decode"] == counts["filter"] == 5
    assert counts["snapshot"] == counts["publish"] >= 2
    assert replica.get("/nowhere")[0] == 404
    replica.stop()

    # These figures come from the last owner's estimate.
    replica = rig.serve(site_metrics=True)
    rig.wait_until_caught_up(replica)
    last = rig.estimates()[-1]
    assert rig.metric(replica, "site_rate", site="b") == last["sites"][1]["rate"]["mean"]
    alpha = rig.metric(replica, "parameter_mean", parameter="alpha")
    assert alpha == last["parameters"]["alpha"]["mean"]
    assert rig.metric(replica, "last_step") == 4
    assert (
        rig.metric(replica, "alerts_open", kind="level") == rig.metric(replica, "alerts_open") == 3
    )
    served = {sample.name.removesuffix("_count") for sample in samples(replica)}
    # These have samples only in a network that has trouble, or counters.
    optional = {f"fieldwatch_{n}" for n in ("filter_warning", "finding", "counter_events_total")}
    # test_living.py asks for these, which need their settings.
    optional |= {f"fieldwatch_{n}" for n in ("sites_limit", "lateness_seconds")}
    optional |= {f"fieldwatch_provisional_{n}" for n in ("seconds", "as_of_timestamp_seconds")}
    assert {metric.name for metric in metrics.METRICS} - served <= optional


def test_a_flood_is_judged_on_the_latest_readings_less_duplicates():
    gauge = FloodGauge(FloodSettings(readings=100))
    gauge.add(Counter({("rejected", "bad_time"): 99}))
    assert (gauge.share, gauge.flooded) == (1, False)
    gauge.add(Counter({("counted", ""): 21}))
    assert (gauge.share, gauge.flooded) == (99 / 120, True)
    gauge.add(Counter({("counted", ""): 79, ("rejected", "duplicate"): 500, ("skipped", ""): 500}))
    assert (gauge.share, gauge.flooded) == (0, False)


def test_a_flood_pauses_the_network_so_that_its_readings_can_be_read_once_fixed(new_rig):
    more = "flood = {{ readings = 20, pause = {} }}"
    pausing, carrying_on = new_rig(more=more.format("true")), new_rig(more=more.format("false"))
    for rig in (pausing, carrying_on):
        rig.send(days(0, 3))
        rig.send_raw([json.dumps(reading(2, site="new")).encode()] * 100)
    replica = pausing.serve(carrying_on)

    pausing.wait_for_state(replica, "paused")
    carrying_on.rejected(100)
    for rig in (pausing, carrying_on):
        assert rig.metric(replica, "flooded") == 1
        assert rig.metric(replica, "rejected_ratio") > 0.5
    pausing.send(days(3, 4))
    pausing.wait_for_metric(replica, "lag_records", 84)
    assert replica.get("/healthz")[0] == 200
    replica.stop()

    with (pausing.folder / "sites.csv").open("a") as sites:
        sites.write("new,1,1\n")
    pausing.command("rebuild")
    pausing.serve()
    assert pausing.estimates(3)[2]["sites"][3]["y"] == 100 - len(pausing.rejected()) == 78


def test_a_paused_network_pauses_again_after_it_has_been_fenced(new_rig, monkeypatch):
    # Only a commit shows an owner that it is fenced.
    monkeypatch.setattr(stream, "_IDLE_SECONDS", 0.5)
    rig = new_rig(more="flood = { readings = 20, pause = true }")
    rig.send_raw([b"garbage"] * 100)
    replica = rig.serve()
    rig.rejected(20)
    rig.command("rebuild")
    rig.rejected(40)
    rig.wait_for_state(replica, "paused")
    assert len(rig.rejected()) == 40


def test_a_topic_too_small_for_a_part_is_refused_and_a_large_one_takes_a_map_whole(new_rig, kafka):
    rig = new_rig(more="maps = { grid = [180, 180] }")
    ensure_topics(kafka, rig.network, [rig.topics.maps])
    rig.configure(rig.topics.maps, "max.message.bytes", 20_000)
    refusal = rig.serve().refusal()
    assert f"a message on {rig.topics.maps} may need" in refusal
    assert "takes 20,000; raise its max.message.bytes" in refusal

    rig.configure(rig.topics.maps, "max.message.bytes", 2_000_000)
    rig.send(days(0, 2))
    rig.run_to(1)
    (published,) = rig.messages(rig.topics.maps, 1)
    assert len(json.dumps(published)) > 2**20
    # The status page has the map again after a takeover.
    replica = rig.serve().wait_until_ready()
    assert replica.statuses()[0].map.grid == (180, 180)


def test_missing_topics_are_created_and_a_short_retention_is_warned_of(new_rig, kafka, caplog):
    rig = new_rig(partitions=3, create=False)
    rig.serve().wait_until_ready().stop()
    assert "drops old estimates" not in caplog.text
    with kafka.admin() as admin:
        assert len(admin.describe_topics([rig.topics.readings])[0]["partitions"]) == 3
    rig.configure(rig.topics.estimates, "retention.ms", 86_400_000)
    rig.serve().wait_until_ready()
    assert "drops old estimates, which a rebuild needs; set its retention.ms to -1" in caplog.text
