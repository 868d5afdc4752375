"""When periods close, and which readings may move the watermark."""

import pytest

from consumer.pipeline.windows.bootstrap import HELD_LIMIT
from tests.consumer.pipeline.windows.feed import DAY, HOUR, MARCH, PRESENT, Feed, epoch

NOON = MARCH + 12 * HOUR
SILENT = [0, 0, 0]


def days(feed, count, first=NOON, partition=0, sites="abc"):
    for day in range(count):
        for site in sites:
            feed.send(site, first + day * DAY, partition=partition)


def test_scenario_01_silence_closes_the_day_and_the_empty_days_after_it(network):
    feed = Feed(network())
    feed.send("a", NOON, 7)
    assert feed.wait(12 * HOUR) == []
    assert feed.wait(601) == [[7, 0, 0]]
    assert feed.wait(2 * DAY) == [[7, 0, 0], SILENT, SILENT]
    assert [period.exposure.sum() for period in feed.periods] == [1, 0, 0]


def test_a_pause_in_a_backfill_does_not_close_the_days_up_to_the_present(network):
    feed = Feed(network())
    days(feed, 3, first=epoch("2022-06-01T12:00:00"))
    assert len(feed.wait(HOUR)) == 2
    days(feed, 2, first=epoch("2022-06-03T13:00:00"))
    assert feed.wait(1) == [[1, 1, 1], [1, 1, 1], [2, 2, 2]]


def test_a_period_waits_for_its_grace(network):
    feed = Feed(network("window.grace=1h"))
    days(feed, 1)
    feed.send("a", MARCH + DAY + HOUR - 1)
    feed.send("b", MARCH + DAY - 1)
    assert feed.wait(1) == []
    feed.send("a", MARCH + DAY + HOUR)
    assert feed.wait(1) == []
    feed.send("c", MARCH + DAY + HOUR)
    assert feed.wait(1) == [[1, 2, 1]]


@pytest.mark.parametrize("position", [0, 4, 9])
def test_scenario_03_a_reading_dated_2099_is_rejected(network, position):
    feed = Feed(network())
    for n in range(10):
        if n == position:
            feed.send("a", "2099-01-01T00:00:00Z", 1000)
        feed.send("b", NOON + n // 3 * DAY)
        feed.wait(61)
    assert feed.totals == [[0, 3, 0]] * 3
    assert [(r.reason, r.origin.offset) for r in feed.rejected] == [("future", position)]


def test_a_live_reading_does_not_end_a_backfill(network):
    feed = Feed(network())
    days(feed, 2, first=epoch("2022-06-01T12:00:00"))
    feed.wait(1)
    feed.send("a", PRESENT)
    days(feed, 1, first=epoch("2022-06-03T12:00:00"))
    assert feed.wait(1) == [[1, 1, 1]] * 2
    assert feed.reasons == ["out_of_range"]
    assert "window.max_gap" in feed.rejected[0].detail


def test_a_fast_clock_closes_nothing_early(network):
    feed = Feed(network())
    days(feed, 2)
    feed.wait(1)
    late_evening = MARCH + 2 * DAY - 600
    feed.send("a", late_evening + 3000, stamp=late_evening)
    feed.send("b", late_evening, stamp=late_evening)
    assert feed.finish() == [[1, 1, 1], [1, 2, 1], [1, 0, 0]]


@pytest.mark.parametrize("sites", ["a", "abc"])
@pytest.mark.parametrize("outage", [120, 500])
def test_a_live_network_recovers_from_an_outage_of_any_length(network, outage, sites):
    feed = Feed(network())
    for day in (0, 1, outage, outage + 1):
        for site in sites:
            feed.send(site, NOON + day * DAY, stamp=NOON + day * DAY)
        feed.wait(61)
    heard = [int(site in sites) for site in "abc"]
    assert feed.totals == [heard] * 2 + [SILENT] * (outage - 2) + [heard]


def test_scenario_05_a_late_reading_is_counted_as_rejected_and_can_be_found(network):
    feed = Feed(network())
    days(feed, 2)
    feed.send("c", NOON, 99)
    assert feed.wait(1) == [[1, 1, 1]]
    assert feed.intake.take_counts() == {("counted", ""): 6, ("rejected", "late"): 1}
    (rejected,) = feed.rejected
    assert (rejected.origin.topic, rejected.origin.offset) == ("test.readings", 6)
    assert rejected.payload == feed.topic[0][6].value


@pytest.mark.parametrize("silence", [1, 3 * DAY])
@pytest.mark.parametrize("reset", ["1970-01-01T00:00:07Z", "2000-01-01T00:00:07Z"])
def test_scenario_06_a_reset_clock_does_not_start_the_network(network, reset, silence):
    feed = Feed(network())
    feed.send("a", reset)
    assert feed.wait(silence) == []
    days(feed, 3)
    assert feed.wait(1) == [[1, 1, 1]] * 2
    assert [rejected.origin.offset for rejected in feed.rejected] == [0]


def test_one_wrong_clock_is_outvoted_however_long_it_has_run(network):
    feed = Feed(network())
    days(feed, 30, first=epoch("2015-01-01T12:00:00"), sites="a")
    days(feed, 3)
    assert feed.wait(1) == [[1, 1, 1]] * 2
    assert feed.reasons == ["out_of_range"] * 30


def test_a_flood_from_a_reset_clock_is_rejected_rather_than_hoarded(network):
    feed = Feed(network())
    feed.send_bytes([b'{"site": "a", "time": "2000-01-01T00:01:00Z", "value": 1}'] * HELD_LIMIT)
    assert feed.wait(1) == []
    assert len(feed.rejected) == HELD_LIMIT
    assert "window.start" in feed.rejected[0].detail


def test_an_archive_may_really_begin_in_2000(network):
    feed = Feed(network())
    days(feed, 10, first=epoch("2000-01-01T12:00:00"))
    assert feed.wait(1) == [[1, 1, 1]] * 9


def test_a_stated_start_is_believed_and_enforced(network):
    feed = Feed(network("window.start=2000-01-02"))
    days(feed, 3, first=epoch("2000-01-01T12:00:00"), sites="a")
    assert feed.wait(61) == [[1, 0, 0]]
    assert "before window.start" in feed.rejected[0].detail


@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
def test_scenario_07_days_with_a_clock_change_have_their_true_exposure(network, day, hours):
    feed = Feed(network("window.timezone=America/New_York"))
    for hour in range(-36, 72):
        feed.send("a", epoch(day) + hour * HOUR)
    feed.finish()
    assert [period.exposure[0] for period in feed.periods][1:4] == [24, hours, 24]


def test_a_partition_holds_the_watermark_until_it_is_both_drained_and_quiet(network):
    feed = Feed(network(), partitions=2)
    days(feed, 3)
    assert feed.wait(HOUR, drained=[0]) == []
    feed.send("a", NOON, partition=1)
    assert feed.wait(59) == []
    assert feed.wait(2) == [[2, 1, 1], [1, 1, 1]]


def test_empty_partitions_do_not_hold_back_a_busy_one(network):
    feed = Feed(network(), partitions=3)
    for second in range(0, 1000, 10):
        feed.send("a", MARCH + DAY - 100 + second)
        feed.wait(10)
    assert feed.totals == [[10, 0, 0]]


def test_garbage_does_not_keep_a_partition_from_going_idle(network):
    feed = Feed(network(), partitions=2)
    days(feed, 2)
    for _ in range(10):
        feed.send_bytes([b"garbage"], partition=1)
        feed.wait(10)
    assert feed.totals == [[1, 1, 1]]


def test_the_first_partition_to_wake_does_not_make_the_others_late(network):
    feed = Feed(network(), partitions=2)
    days(feed, 2)
    feed.wait(HOUR)
    days(feed, 10, first=NOON + 2 * DAY, partition=0, sites="a")
    feed.wait(30)
    days(feed, 10, first=NOON + 2 * DAY, partition=1, sites="b")
    assert feed.wait(90)[2:] == [[1, 1, 0]] * 9
    assert feed.rejected == []


def test_a_partition_far_ahead_is_paused_but_never_the_slowest(network):
    feed = Feed(network("window.max_open=100"), partitions=2)
    days(feed, 2, partition=1)
    days(feed, 2)
    feed.wait(1)
    days(feed, 20, first=NOON + 2 * DAY)
    assert feed.intake.ahead() == {0}
    days(feed, 15, first=NOON + 2 * DAY, partition=1)
    assert feed.intake.ahead() == set()


def test_open_periods_are_limited(network):
    feed = Feed(network("window.max_open=3"), partitions=2)
    days(feed, 5, sites="a")
    feed.wait(61)
    assert feed.reasons == ["too_large"] * 2
    assert "window.max_open" in feed.rejected[0].detail


def test_a_restart_keeps_the_silence_that_has_passed(network):
    feed = Feed(network())
    days(feed, 2)
    feed.wait(10 * HOUR)
    feed.restart()
    assert len(feed.wait(2 * HOUR)) == 1
    assert len(feed.wait(601)) == 2
