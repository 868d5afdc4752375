"""Looks at an open period: when they are due, and what they count."""

import json

import pytest

from consumer.pipeline.windows.due import Look
from schemas.errors import UserError
from tests.consumer.pipeline.living.world import MOMENT, World, days, reading
from tests.consumer.pipeline.periods import table_of
from tests.consumer.pipeline.windows.feed import HOUR, MARCH, Feed, epoch

LOOKS = (*MOMENT, "window.provisional=6h")


def drained(feed):
    found = []
    while (due := feed.intake.due()) is not None:
        feed.intake.done(due)
        found.append(due)
    return found


def test_a_look_waits_for_the_grace_and_counts_only_what_is_dated_before_it(network):
    feed = Feed(network("window.provisional=6h"))
    for day, hour in [(0, 1), (1, 1), (1, 6), (1, 6.1)]:
        for site in "abc":
            feed.send(site, MARCH + (24 * day + hour) * HOUR, 5)
        feed.intake.tick(0, [0])
    assert [type(due) is Look for due in drained(feed)] == [True, True, True, False]
    feed.send("a", MARCH + 29 * HOUR, 2)
    for site in "abc":
        feed.send(site, MARCH + 30.2 * HOUR, 5)
    (look,) = drained(feed)
    assert (look.as_of, look.period.y.tolist()) == (MARCH + 30 * HOUR, [7, 5, 5])
    assert look.period.slots.tolist() == [[[7, 5, 5]], [[2, 1, 1]]]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_change_of_the_clock_changes_the_number_of_looks(network, day, hours):
    feed = Feed(network("window.provisional=1h", "window.timezone=Europe/Paris"))
    midnight = epoch(day) - HOUR * (1 if hours == 23 else 2)
    for hour in range(hours):
        feed.send("a", midnight + hour * HOUR, hour)
    feed.intake.finish()
    *looks, closed = drained(feed)
    assert [look.as_of for look in looks] == [midnight + n * HOUR for n in range(1, hours)]
    assert closed.slots[0, :, 0].tolist() == list(range(hours))


def test_final_estimates_gain_their_sums_by_slot_and_nothing_else(network):
    readings = days(4, hours=(3, 15, 16))
    plain, looked = (World(network(*s)).take(readings).finish() for s in (MOMENT, LOOKS))
    assert len(looked.topics["provisional"]) == 4 * 3
    finals = [json.loads(value) for value in looked.topics["estimates"]]
    within = [site.pop("within") for estimate in finals for site in estimate["sites"]]
    assert finals == [json.loads(value) for value in plain.topics["estimates"]]
    first = [each["value"] for each in readings[:9:3]]
    assert within[0] == [[first[0], 0, first[1] + first[2], 0], [1, 0, 2, 0]]


def test_a_counter_is_differenced_up_to_each_look(network):
    readings = [reading(s, 0, h, 1000 + 10 * h) for h in range(1, 24, 2) for s in "abc"]
    world = World(network(*LOOKS, "input.kind=counter", "input.exposure_unit=1h"))
    world.take(readings).finish()
    seen = [(e.sites[0].y, e.sites[0].exposure) for e in world.read("provisional")]
    assert seen == [(40, 4), (100, 10), (160, 16)]
    assert world.latest()[0].sites[0].within == ([40, 60, 60, 60], [4, 6, 6, 6])


def test_a_period_that_was_begun_without_looks_has_none(network):
    world = World(network(*MOMENT)).take(days(2, hours=(3, 15)))
    world.restart(network(*LOOKS))
    world.take(days(1, hours=(3, 15), first=2)).finish()
    assert [look.step for look in world.read("provisional")] == [2, 2, 2]
    assert [e.sites[0].within is None for e in world.latest()] == [True, True, False]


@pytest.mark.parametrize("provisional", ["7h", "1d", "1m", "0s"])
def test_looks_must_divide_the_period(network, provisional):
    with pytest.raises(UserError, match=r"window\.provisional: .* must be whole seconds that"):
        network(f"window.provisional={provisional}")


def test_replay_writes_the_looks_to_a_file(replayed, tmp_path):
    flags = ["--provisional", tmp_path / "looks.jsonl"]
    table = table_of([[3, 4, 5]] * 2)
    assert replayed(table, *LOOKS, flags=flags) == replayed(table, *LOOKS)
    looks = [json.loads(line) for line in flags[1].read_text().splitlines()]
    assert [look["as_of"][8:13] for look in looks[2:4]] == ["01T18", "02T06"]


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--provisional"], "window.provisional"),
        (["--as-arrived", "--revisions"], "window.lateness"),
        (["--set=window.lateness=1d", "--revisions"], "--as-arrived"),
    ],
)
def test_replay_refuses_a_file_that_would_stay_empty(command, network, tmp_path, flags, fix):
    (tmp_path / "r.csv").write_text(table_of([[3, 4, 5]]))
    ran = command("replay", network().path, tmp_path / "r.csv", *flags, tmp_path / "o", status=2)
    assert fix in ran.err
