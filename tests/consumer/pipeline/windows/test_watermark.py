"""No one site moves, holds back or starts the network's watermark, or uses up its limits."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from consumer.ingest.files import LeftOut
from consumer.pipeline.replay import closed_periods
from schemas.messages.reading import Reading
from tests.consumer.pipeline.windows.feed import DAY, HOUR, MARCH, PRESENT, Feed

FOUR = "site,x,y\na,0,0\nb,1,0\nc,0,1\nx,1,1\n"
HOURS = 8
errors = st.integers(-3 * HOUR, 30 * HOUR) | st.integers(-800 * DAY, 800 * DAY)
# For each hour, what the sensor sends: the errors of its time and of its Kafka timestamp.
mischief = st.lists(st.lists(st.tuples(errors, errors), max_size=4), min_size=HOURS, max_size=HOURS)


@pytest.fixture(scope="module")
def hourly(network):
    return network("window.period=1h", sites=FOUR)


@settings(max_examples=150, derandomize=True, deadline=None, phases=[Phase.generate])
@given(wrong=mischief, live=st.booleans(), data=st.data())
def test_one_sensor_may_send_any_times_and_all_the_others_count(hourly, wrong, live, data):
    partition = {site: data.draw(st.integers(0, 2)) for site in "abcx"}
    feed = Feed(hourly, partitions=3, wall=MARCH + 1800 if live else PRESENT)
    for hour, sent in enumerate(wrong):
        time = MARCH + hour * HOUR + 1800
        for site in data.draw(st.permutations("abcx")):
            for error, stamp in sent if site == "x" else [(0, feed.wall - time)]:
                feed.send(site, time + error, partition=partition[site], stamp=time + stamp)
        feed.wait(HOUR if live and hour < HOURS - 1 else 5)
        data.draw(st.sampled_from([int, feed.restart, feed.recover]))()
    feed.wait(200)
    assert not [each for each in feed.rejected if b'"x"' not in each.payload]
    honest = [period.y[:3].tolist() for period in feed.periods if period.number >= MARCH // HOUR]
    assert honest == [[1, 1, 1]] * (HOURS - 1)
    assert len(feed.periods) - len(honest) <= 24 * 4


@pytest.mark.parametrize("pace", [0, 0.5, 3])
@pytest.mark.parametrize("others", ["a", "abc"])
def test_a_clock_at_another_pace_alone_on_its_partition_delays_nothing(hourly, pace, others):
    feed = Feed(hourly, partitions=2, wall=MARCH)
    for _ in range(2 * 195):
        for site in others:
            feed.send(site, feed.wall, stamp=feed.wall)
        feed.send("x", MARCH + pace * feed.now, partition=1, stamp=feed.wall)
        feed.wait(30)
    assert [period.y[0] for period in feed.periods] == [120] * 3
    assert [found.subject for found in feed.intake.findings()] == ["x"]


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_backfill_may_come_one_site_at_a_time(hourly, partitions):
    feed = Feed(hourly, partitions, wall=PRESENT)
    for place, site in enumerate("abc"):
        for hour in range(50):
            feed.send(site, MARCH + hour * HOUR + 1800, partition=place % partitions)
            feed.wait(1)
    assert feed.wait(200) == [[1, 1, 1, 0]] * 49


def test_the_one_site_that_still_reports_is_followed(hourly):
    feed = Feed(hourly, wall=PRESENT)
    for hour in range(100):
        for site in "abc" if hour < 3 else "a":
            feed.send(site, MARCH + hour * HOUR + 1800)
    feed.wait(200)
    assert feed.wait(200) == [[1, 1, 1, 0]] * 3 + [[1, 0, 0, 0]] * 96


@pytest.mark.parametrize("resume", [id, Feed.restart, Feed.recover])
@pytest.mark.parametrize(("dies", "stopped"), [(0, 0), (3, 2)])
def test_periods_close_on_time_when_one_of_two_live_sites_has_died(hourly, dies, stopped, resume):
    feed = Feed(hourly, partitions=3, wall=MARCH)
    for hour in range(10):
        for site in "ab" if hour <= dies else "a":
            feed.send(site, feed.wall, stamp=feed.wall)
        if 5 <= hour < 5 + stopped:
            feed.now += HOUR
            resume(feed)
            continue
        feed.wait(HOUR / 4)
        resume(feed)
        feed.wait(HOUR * 3 / 4)
    # No reading comes to say that the last period is over, so real time must.
    assert [row[0] for row in feed.wait(HOUR / 3)] == [1] * 10
    assert not feed.rejected + feed.intake.findings()


@pytest.mark.parametrize(("limit", "step"), [("max_open", HOUR), ("max_remembered", 0)])
def test_one_sensor_cannot_use_up_a_limit(network, limit, step):
    feed = Feed(network("window.period=1h", f"window.{limit}=10", sites=FOUR), wall=PRESENT)
    for hour in range(6):
        for n in range(30 if hour > 1 else 0):
            feed.send("x", MARCH + hour * HOUR + (n + 10) * step, id=str(n))
        for site in "abc":
            feed.send(site, MARCH + hour * HOUR + 1800, id="1")
        feed.wait(1)
    assert [row[:3] for row in feed.totals] == [[1, 1, 1]] * 5
    assert "too_large" in feed.reasons


def test_a_partition_that_holds_the_periods_open_is_named(hourly):
    feed = Feed(hourly, partitions=2, wall=PRESENT)
    for hour in range(3):
        for site in "abc":
            feed.send(site, MARCH + hour * HOUR)
    feed.wait(1)
    feed.wait(600, drained=[0])
    assert [found[:2] for found in feed.intake.findings()] == [("periods_held", "partition 1")]


@pytest.mark.parametrize("days", [-45, 40])
@pytest.mark.parametrize("sites", [[0], [0, 1, 2]])
def test_replay_leaves_out_a_stray_row(hourly, days, sites):
    readings = [Reading(site, MARCH + hour * HOUR, 1) for hour in range(30) for site in sites]
    rows = sorted([*readings, Reading(0, MARCH + days * DAY, 1)], key=lambda each: each.time)
    left_out = LeftOut()
    periods = closed_periods(hourly, enumerate(rows), left_out)
    assert [period.readings for period in periods] == [len(sites)] * 30
    assert "out_of_range" in "".join(left_out.report())
