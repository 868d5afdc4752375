"""Readings in, estimates out, on real servers."""

import base64
import csv
import json
import math
from collections import Counter, defaultdict
from datetime import datetime
from uuid import uuid4

import msgpack
import pytest

from consumer.ingest.network import load_network
from tests.consumer.service.rig import days, reading
from tests.servers import in_process, wait_for_records


def test_scenario_02_days_close_with_data_on_one_of_three_partitions(new_rig):
    rig = new_rig(partitions=3)
    rig.send(days(0, 5), partition=1)
    rig.serve()
    rig.assert_exact(4)


def test_scenario_04_the_order_in_which_partitions_are_read_changes_nothing(new_rig):
    apart, together = new_rig(partitions=2, idle="1h"), new_rig(partitions=2, idle="1h")
    for day in range(11):
        together.send(days(day, day + 1, "a"), partition=0)
        together.send(days(day, day + 1, "bc"), partition=1)
    apart.send(days(0, 11, "a"), partition=0)
    replica = apart.serve(together)
    apart.wait_until_caught_up(replica)
    apart.send(days(0, 11, "bc"), partition=1)

    apart.assert_exact(10)
    together.assert_exact(10)
    assert [e["sites"] for e in apart.estimates()] == [e["sites"] for e in together.estimates()]


def test_scenario_05_a_late_reading_is_in_a_metric_and_on_the_rejected_topic(rig):
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    late = json.dumps(reading(0, value=99)).encode()
    rig.send_raw([late])

    (rejected,) = rig.rejected(1)
    origin = {"topic": rig.topics.readings, "partition": 0, "offset": 18, "index": 0}
    assert (rejected["reason"], rejected["origin"]) == ("late", origin)
    assert base64.b64decode(rejected["payload"]) == late
    assert rig.metric(replica, "readings_total", outcome="rejected", reason="late") == 1
    rig.send(days(3, 4))
    rig.assert_exact(3)


def test_scenario_09_five_readings_over_three_restarts_count_five(rig):
    # One day is published first, so that these are tallied and not merely held.
    rig.send([reading(0)])
    for batch, kill in ((2, False), (2, True), (1, False)):
        rig.send([reading(1, hour=len(rig.sent) + n) for n in range(batch)])
        replica = rig.start()
        rig.wait_until_caught_up(replica)
        assert replica.stop(kill=kill) == (-9 if kill else 0)
    rig.send([reading(2)])
    rig.serve()
    site = rig.estimates(2)[1]["sites"][0]
    assert (site["y"], site["exposure"]) == (5, 5)
    assert rig.rejected() == []


def test_scenario_13_each_bad_message_is_rejected_with_its_reason(rig):
    bad = {
        b"\x00\xff\xfe garbage": "undecodable",
        None: "empty",
        b"": "empty",
        msgpack.packb(reading(1, value=math.nan)): "bad_value",
        json.dumps(reading(1, value=-3)).encode(): "bad_value",
        json.dumps(reading(1, site="nowhere")).encode(): "unknown_site",
    }
    rig.send(days(0, 1))
    rig.send_raw(bad)
    rig.send(days(1, 4))
    replica = rig.serve()

    rig.assert_exact(3)
    found = [(each["origin"]["offset"], each["reason"]) for each in rig.rejected(6)]
    assert found == list(enumerate(bad.values(), start=6))
    for reason, count in Counter(bad.values()).items():
        assert rig.metric(replica, "readings_total", reason=reason) == count
    assert rig.metric(replica, "readings_total", outcome="counted") == 24


def test_a_stop_in_mid_stream_changes_no_estimate(rig):
    readings = days(0, 12)
    rig.send(readings[:33])
    replica = rig.start()
    rig.estimates(5)
    assert replica.stop() == 0

    rig.send(readings[33:])
    replica = rig.serve()
    rig.assert_exact(11)
    assert rig.metric(replica, "restores_total", source="snapshot") == 1
    assert rig.metric(replica, "readings_total") == len(readings) - 33


@pytest.mark.parametrize("data", ["auckland", "dosenet"])
def test_real_readings_go_through_send_run_and_tail(data, real_data, stack, kafka, start_replica):
    path, readings = real_data / data / "network.toml", real_data / data / "readings.csv"
    name = f"{data}-{uuid4().hex[:8]}"
    settings = [
        f"name={name}",
        "topics.partitions=2",
        "window.idle=2s",
        "filter.engine=particle",
        "filter.samples=30",
        "filter.proposals=8",
        "filter.sweeps=2",
        "model.noise=none",
        'model.covariates=["intercept", "weekday"]',
    ]
    flags = [word for setting in settings for word in ("--set", setting)]
    network = load_network(path, settings)

    in_process(stack.environment, "send", path, readings, *flags)
    start_replica(path, *flags, FIELDWATCH_GROUP=name)
    replayed = in_process(stack.environment, "replay", path, readings, *flags).stdout.splitlines()
    # The last period stays open, as more readings could yet come for it.
    wait_for_records(kafka, network.topics.estimates, len(replayed) - 1)
    tail = in_process(stack.environment, "tail", path, "--from-start", "--until-end", *flags)
    published = [json.loads(line) for line in tail.stdout.splitlines()]
    assert len(replayed) - 1 <= len(published) <= len(replayed)
    assert published == [json.loads(line) for line in replayed[: len(published)]]

    end, totals = datetime.fromisoformat(published[-1]["end"]), defaultdict(lambda: [0.0, 0.0])
    with readings.open() as file:
        for row in csv.DictReader(file):
            if datetime.fromisoformat(row["time"]) < end:
                totals[row["site"]][0] += float(row["value"])
                totals[row["site"]][1] += float(row.get("exposure") or 1)
    for site, total in totals.items():
        found = [s for estimate in published for s in estimate["sites"] if s["site"] == site]
        sums = [sum(s["y"] or 0 for s in found), sum(s["exposure"] for s in found)]
        assert sums == pytest.approx(total, rel=1e-12)
