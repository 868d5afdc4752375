"""Every reading is counted once or rejected once, whatever happens on the way."""

import json
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumer.pipeline.windows.intake import Intake
from tests.consumer.pipeline.windows.feed import DAY, HOUR, MARCH, Feed

readings = st.lists(
    st.fixed_dictionaries(
        {
            "site": st.sampled_from("abc"),
            "time": st.integers(0, 4 * DAY - 1).map(lambda second: MARCH + second),
            "value": st.sampled_from([0.1, 0.2, 0.3, 1e-7, 3.0, 1e9]),
            "exposure": st.sampled_from([0.1, 0.7, 1.0]),
        }
    ),
    min_size=1,
    max_size=40,
)
GAUSSIAN = ("model.family=gaussian", "model.dispersion=1")


def deliver(feed, batch, data):
    """Send in any batches, over any partitions, with restarts of either kind between them."""
    bodies = [json.dumps(reading).encode() for reading in batch]
    while bodies:
        size = data.draw(st.integers(1, 6))
        feed.send_bytes(bodies[:size], data.draw(st.integers(0, len(feed.topic) - 1)))
        del bodies[:size]
        data.draw(st.sampled_from([lambda: feed.wait(0), feed.restart, feed.recover, int]))()
    feed.finish()


def exact_sums(batch, field):
    days = [int((reading["time"] - MARCH) // DAY) for reading in batch]
    sums = [[Fraction(0)] * 3 for _ in range(min(days), max(days) + 1)]
    for day, reading in zip(days, batch, strict=True):
        sums[day - min(days)]["abc".index(reading["site"])] += Fraction(reading[field])
    return [[float(total) for total in row] for row in sums]


@pytest.fixture(scope="module")
def patient(network):
    return network(*GAUSSIAN, "window.grace=5d")


@pytest.fixture(scope="module")
def impatient(network):
    return network(*GAUSSIAN)


@settings(max_examples=100)
@given(batch=readings, partitions=st.integers(1, 3), data=st.data())
def test_totals_do_not_depend_on_order_batching_partitions_or_restarts(
    patient, batch, partitions, data
):
    feed = Feed(patient, partitions)
    deliver(feed, batch, data)
    assert feed.totals == exact_sums(batch, "value")
    assert [period.exposure.tolist() for period in feed.periods] == exact_sums(batch, "exposure")


@settings(max_examples=100)
@given(batch=readings, partitions=st.integers(1, 3), data=st.data())
def test_with_late_and_repeated_readings_each_is_counted_or_rejected_once(
    impatient, batch, partitions, data
):
    feed = Feed(impatient, partitions)
    deliver(feed, [reading | {"id": str(n % 7)} for n, reading in enumerate(batch)], data)
    origins = [(rejected.origin.partition, rejected.origin.offset) for rejected in feed.rejected]
    assert len(set(origins)) == len(origins)
    kept = [
        json.loads(record.value)
        for partition, log in enumerate(feed.topic)
        for record in log
        if (partition, record.offset) not in origins
    ]
    assert feed.totals == exact_sums(kept, "value")
    identities = [(r["site"], r["id"], r["time"] // DAY) for r in kept]
    assert len(set(identities)) == len(identities)


@settings(max_examples=50)
@given(batch=readings, data=st.data())
def test_on_one_partition_lateness_depends_on_the_order_alone(impatient, batch, data):
    whole, pieces = Feed(impatient), Feed(impatient)
    whole.send_bytes([json.dumps(reading).encode() for reading in batch])
    deliver(pieces, batch, data)
    assert pieces.totals == whole.finish()
    assert pieces.reasons == whole.reasons


def test_readings_at_one_site_and_time_are_two_samples_unless_they_share_an_id(network):
    feed = Feed(network())
    for site, more in [("a", {}), ("a", {}), ("b", {"id": "1"}), ("b", {"id": "1"})]:
        feed.send(site, MARCH, **more)
    feed.send("c", MARCH, id="1")
    assert feed.finish() == [[2, 1, 1]]
    assert feed.reasons == ["duplicate"]


@pytest.mark.parametrize("failover", [Feed.restart, Feed.recover])
def test_a_network_may_deduplicate_by_site_and_time_across_a_failover(network, failover):
    feed = Feed(network("input.deduplicate=site-time"))
    feed.send("a", MARCH)
    feed.send("a", MARCH + DAY + HOUR)
    feed.wait(1)
    failover(feed)
    feed.send("a", "2026-03-02T02:00:00+01:00")
    feed.send("a", MARCH + DAY + HOUR + 1)
    assert feed.finish() == [[1, 0, 0], [2, 0, 0]]
    assert feed.reasons == ["duplicate"]


def test_remembered_ids_are_limited_and_forgotten_with_their_period(network):
    feed = Feed(network("window.max_remembered=2"))
    for day in (0, 1):
        for n in range(3):
            feed.send("a", MARCH + day * DAY + HOUR, id=f"{day}-{n}")
    assert feed.finish() == [[2, 0, 0]] * 2
    assert feed.reasons == ["too_large"] * 2


def test_open_periods_survive_a_change_of_sites(network):
    feed = Feed(network())
    for day in (0, 1):
        for value, site in enumerate("abc", start=1):
            feed.send(site, MARCH + day * DAY + HOUR, value)
    feed.wait(1)
    changed = network(sites="site,x,y\nnew,5,5\nc,0,1\na,0,0\n")
    feed.resume(Intake.load(changed, feed.intake.dump()))
    assert feed.finish()[1] == [0, 3, 1]


def test_a_record_with_several_bad_readings_carries_its_payload_once(network):
    feed = Feed(network())
    batch = [{"site": site, "time": MARCH, "value": 1} for site in ("x", "a", "y")]
    feed.send_bytes([json.dumps(batch).encode()])
    assert feed.finish() == [[1, 0, 0]]
    assert [(r.origin.index, bool(r.payload)) for r in feed.rejected] == [(0, True), (2, False)]
