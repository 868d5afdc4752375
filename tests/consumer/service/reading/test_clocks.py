"""One sensor's wrong clock, and the way back for a network that has run ahead, on real Kafka."""

import io
import json
import time
from datetime import datetime

import pytest

from consumer.pipeline.windows.intake import Intake
from consumer.view.sources import from_topic
from schemas.errors import UserError
from schemas.messages.estimate import Estimate
from tests.consumer.service.rig import FIRST_DAY, days, reading
from tests.servers import in_process, wait_for

DAY = 86400
BRISK = ["window.period=2s", "window.grace=2s"]


def stamped(rig, site, when):
    """As Telegraf sends it: the Kafka timestamp is the reading's own time."""
    each = {"site": site, "time": when, "value": 1}
    value, stamp = json.dumps(each).encode(), int(1000 * when)
    rig.producer.send(rig.topics.readings, value, partition=0, timestamp_ms=stamp).get(timeout=60)
    return each


def this_day():
    return int((time.time() - FIRST_DAY.timestamp()) // DAY)


def wait_for_finding(rig, replica, code, subject):
    rig.wait_for_metric(replica, "finding", 1, code=code, subject=subject)


def test_scenario_21_a_fast_reading_closes_no_period_before_its_end(rig):
    now = time.time()
    rig.sent += [stamped(rig, site, now - ago) for ago in (10, 8) for site in "abc"]
    rig.sent += [stamped(rig, "a", now + 900)]
    rig.sent += [stamped(rig, site, now - ago) for ago in (6, 4, 2, 0) for site in "bc"]
    replica = rig.serve(overrides=BRISK)
    estimates = rig.estimates(6)
    assert datetime.fromisoformat(estimates[-1]["end"]).timestamp() < time.time()
    assert [e["diagnostics"]["readings"] for e in estimates[:6]] == [3, 3, 2, 2, 2, 2]
    assert rig.rejected() == []
    wait_for_finding(rig, replica, "site_clock", "a")


def test_scenario_22_a_reading_two_years_fast_is_from_the_future(rig):
    rig.configure(rig.topics.readings, "message.timestamp.after.max.ms", 2**63 - 1)
    rig.send(days(0, 2))
    stamped(rig, "c", time.time() + 730 * DAY)
    rig.send(days(2, 5))
    replica = rig.serve()
    rig.assert_exact(4)
    assert [each["reason"] for each in rig.rejected(1)] == ["future"]
    wait_for_finding(rig, replica, "site_clock", "c")


def test_scenario_23_a_reading_40_days_on_in_a_backfill_waits_in_its_period(rig):
    rig.send([*days(0, 2), reading(41, "b"), *days(2, 6)])
    wait_for_finding(rig, rig.serve(), "site_clock", "b")
    rig.assert_exact(5)
    assert rig.rejected() == []


def test_scenario_24_a_partition_whose_time_stands_still_is_idle(new_rig):
    rig = new_rig(partitions=2)
    rig.send(days(0, 5, "ab"))
    rig.send([reading(0, "c")], partition=1)
    replica = rig.serve()

    def repeat():
        rig.send([reading(0, "c")], partition=1)
        return rig.metric(replica, "published_total", kind="estimates") == 4

    wait_for(repeat, "periods to close while the sensor repeats itself")
    assert [[s["exposure"] for s in e["sites"][:2]] for e in rig.estimates(4)] == [[2, 2]] * 4
    wait_for_finding(rig, replica, "site_clock", "c")


def test_scenario_25_a_slow_first_record_does_not_start_the_network(rig):
    rig.send_raw([json.dumps(reading(-45)).encode()])
    replica = rig.serve()
    rig.wait_until_caught_up(replica)
    rig.send([reading(-1, "b"), *days(0, 3)])
    rig.assert_exact(3)
    assert [(r["origin"]["offset"], r["reason"]) for r in rig.rejected(1)] == [(0, "out_of_range")]


def test_scenario_26_late_readings_and_one_sites_flood_pause_nothing(new_rig):
    rig = new_rig(more="flood = { readings = 20, pause = true }")
    rig.send(days(0, 4))
    rig.serve()
    rig.estimates(3)
    rig.send_raw([json.dumps(each).encode() for each in days(0, 3, "ab") * 5])
    rig.send_raw([json.dumps(reading(30_000, "c")).encode()] * 60)
    rig.send(days(4, 6))
    rig.assert_exact(5)
    assert len(rig.rejected(120)) == 120


def test_a_rewind_counts_the_late_readings_of_a_network_that_ran_ahead(
    rig, stack, kafka, monkeypatch
):
    today = this_day()
    first = today - 4
    rig.configure(rig.topics.readings, "message.timestamp.after.max.ms", 2**63 - 1)
    rig.send(days(first, today))
    rig.send_raw([b"garbage"])
    with monkeypatch.context() as patch:
        # With no clock of its own, the service is misled by two sensors that agree.
        patch.setattr(Intake, "synchronise", lambda *_: None)
        for site in "ab":
            stamped(rig, site, time.time() + 3 * DAY)
        rig.run_to(7)
    rig.send([reading(today, site, hour=0) for site in "abc"] + days(today - 1, today))
    replica = rig.serve()
    wait_for_finding(rig, replica, "ahead_of_clock", rig.name)
    rig.rejected(10)
    replica.stop()

    def shown():
        return [
            each.step for each in from_topic(kafka, rig.topics.estimates, Estimate, rig.network)
        ]

    assert "Step 4 and all after it" in rig.command("rebuild", "--rewind")
    assert shown() == [0, 1, 2, 3]
    yesterday = reading(today - 1)["time"]
    assert "Step 3 and all after it" in rig.command("rebuild", "--rewind-to", yesterday)
    rig.run_to(8)
    assert rig.estimates()[7:] == rig.replayed()[3:4]
    assert [each["reason"] for each in rig.rejected(12)[10:]] == ["future"] * 2
    tail = in_process(stack.environment, "tail", rig.path, "--from-start", "--until-end")
    assert [json.loads(line) for line in io.StringIO(tail.stdout)] == rig.replayed()[:4]

    # The filter that Kafka alone gives back is the same.
    before = rig.part_keys()["filter"]
    rig.flush()
    rig.command("rebuild")
    assert rig.part_keys()["filter"] == before

    rig.drop_before(rig.topics.readings, 20)
    with pytest.raises(UserError, match="no longer has 14 of the readings"):
        rig.command("rebuild", "--rewind-to", reading(first + 1)["time"])


def test_a_rewind_reaches_the_periods_that_ran_ahead_in_a_backlog(rig, monkeypatch):
    first = this_day() - 5
    rig.configure(rig.topics.readings, "message.timestamp.after.max.ms", 2**63 - 1)
    rig.send(days(first, first + 3)[:-3])
    with monkeypatch.context() as patch:
        patch.setattr(Intake, "synchronise", lambda *_: None)
        for site in "ab":
            stamped(rig, site, time.time() + 2 * DAY)
        rig.run_to(7)
    # Steps 2 to 4 were published after their end, and still lack these.
    rig.send(days(first + 2, first + 5)[3:])
    replica = rig.serve()
    rig.rejected(15)
    replica.stop()

    assert "Step 2 and all after it" in rig.command("rebuild", "--rewind")
    rig.run_to(9)
    assert rig.estimates()[7:9] == rig.replayed()[2:4]


def test_late_readings_do_not_hide_from_a_rewind_that_counted_ones_are_gone(rig):
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    rig.send(days(1, 2))
    rig.rejected(6)
    replica.stop()
    rig.drop_before(rig.topics.readings, 10)
    with pytest.raises(UserError, match="no longer has 4 of the readings"):
        rig.command("rebuild", "--rewind-to", reading(1)["time"])
