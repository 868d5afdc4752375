"""Late readings: each period's latest version is what the readings in time order give."""

import json

import numpy as np
import pytest

from tests.consumer.pipeline.living.world import (
    MOMENT,
    World,
    day_of,
    days,
    delayed,
    held_open,
    in_order,
    reading,
    unnumbered,
)
from tests.consumer.pipeline.windows.feed import MARCH

LATE = (*MOMENT, "window.lateness=4d")
ALERTS = (*LATE, "alerts.kinds=level", "estimates.threshold=40", "alerts.clear_after=1")


def at_random(seed):
    rng = np.random.default_rng(seed)
    return lambda each: int(rng.integers(1, 4)) * (day_of(each) > 0 and rng.random() < 0.2)


@pytest.mark.parametrize("kind", ["count", "counter", "event"])
@pytest.mark.parametrize("engine", [MOMENT, ()], ids=["moment", "particle"])
def test_the_latest_versions_are_those_of_time_order(network, kind, engine):
    readings = days(10, hours=(6, 18))
    if kind == "counter":
        for number, each in enumerate(readings):
            each["value"] += readings[number - 3]["value"] if number >= 3 else 0
    built = network(*engine, "window.lateness=4d", f"input.kind={kind}")
    late = World(built).take(delayed(readings, at_random(1))).finish()
    assert not late.rejected
    assert [each.step for each in late.read("estimates")] == list(range(10))
    assert unnumbered(late.latest()) == World(built).take(readings).finish().read("estimates")
    numbers = {
        step: [e.revision for e in late.read("revisions") if e.step == step] for step in range(10)
    }
    assert all(each == list(range(1, len(each) + 1)) for each in numbers.values())
    assert max(map(len, numbers.values())) > 1


@pytest.mark.parametrize(
    ("lateness", "day", "why"),
    [("2d", 3, None), ("2d", 2, "over 2d ago"), ("13h", 4, None), ("11h", 4, "over 11h ago")],
)
def test_lateness_runs_from_when_the_period_closed(network, lateness, day, why):
    world = World(network(*MOMENT, f"window.lateness={lateness}")).take(days(6))
    world.intake.take_counts()
    world.take([reading("a", day)])
    assert [why in each.detail for each in world.rejected] == [True] * bool(why)
    assert world.intake.take_counts() == {("rejected", "late") if why else ("amended", ""): 1}


def test_nothing_comes_before_the_first_period(network):
    world = World(network(*LATE)).take([*days(2), reading("a", -1)])
    assert "is before the first that can be revised" in world.rejected[0].detail


def test_a_repeat_is_still_a_duplicate_after_a_rebuild(network):
    world = World(network(*LATE)).take([reading("a", 0, id="x"), *days(3)])
    world.rebuild()
    world.take([reading("a", 0, id="x")]).finish()
    assert (world.reasons, world.read("revisions")) == (["duplicate"], [])


def test_a_revision_comes_once_late_readings_stop_and_then_ever_more_rarely(network):
    world, counts = World(network(*LATE)).take(days(3)), []
    for _ in range(12):
        world.take([reading("a", 1)]).wait(70)
        counts.append(len(world.read("revisions")))
    assert counts == [1] * 12
    assert [each.sites[0].exposure for each in world.wait(130).read("revisions")] == [2, 13]


def test_memory_stays_bounded(network):
    world, sizes = World(network(*LATE)), []
    for day in range(16):
        world.take([each | {"id": str(day)} for each in days(1, first=day)])
        past = world.memory.past
        sizes.append((len(world.intake.dump()), len(past.memories), len(past.versions)))
    assert (np.max(sizes, axis=0) <= (1.05 * sizes[6][0], 3, 5)).all()


def test_a_revision_raises_what_it_supports_and_clears_what_it_does_not(network):
    world = World(network(*ALERTS, "model.covariates=intercept")).take(days(8))
    world.take([reading("a", 6, value=200)]).wait(70)
    (raised,) = world.alerts
    assert (raised.event, raised.site, raised.step, raised.revision) == ("raised", "a", 6, 1)
    world.take([reading("a", 6, value=0, exposure=9)]).wait(200)
    cleared = world.alerts[-1]
    assert (cleared.event, cleared.id, cleared.revision) == ("cleared", raised.id, 2)
    assert "do not bear out" in cleared.message
    # The same alert again must not take an id that has been cleared, even after a rebuild.
    world.rebuild()
    world.take([reading("a", 6, value=1000)]).wait(70)
    assert [(each.event, each.id) for each in world.alerts[2:]] == [("raised", f"{raised.id}#2")]
    assert (
        world.alerts[2].message == "Readings that came late show that this level alert at a stands."
    )
    world.take(days(7, first=8)).finish()
    assert [(each.event, each.id) for each in world.alerts[3:4]] == [("cleared", f"{raised.id}#2")]
    assert held_open(world.alerts) == []


@pytest.mark.parametrize("seed", [0, 2])
def test_readers_end_up_holding_the_alerts_of_time_order(network, seed):
    rng, readings = np.random.default_rng(seed), days(12, hours=(6, 18), seed=seed)
    for each in readings:
        each["value"] *= 5 if rng.random() < 0.25 else 1
    late = World(network(*ALERTS)).take(delayed(readings, at_random(seed))).finish()
    timely = World(network(*ALERTS)).take(readings).finish()
    assert any(alert.revision for alert in late.alerts)
    assert held_open(late.alerts) == held_open(timely.alerts)
    assert {alert.id for alert in timely.alerts} <= {alert.id for alert in late.alerts}


def test_a_rebuild_can_start_from_a_memory_that_has_since_been_revised(network):
    world = World(network(*LATE)).take(days(6))
    old = world.memory
    world.take([reading("a", 3), *days(3, first=6)])
    wanted = world.estimator.dump(world.memory)
    world.rebuild(head_start=old)
    assert world.estimator.dump(world.memory) == wanted


def test_lateness_reaches_back_only_to_when_it_was_turned_on(network):
    readings = [*days(6), reading("a", 3), reading("a", 4)]
    world = World(network(*MOMENT)).take(readings[:15])
    world.restart(network(*LATE))
    world.take(readings[15:]).finish()
    assert world.reasons == ["late"]
    wanted = World(network(*LATE)).take(in_order(readings[:-2] + readings[-1:])).finish()
    assert unnumbered(world.latest()) == wanted.latest()


def test_replay_takes_rows_as_they_arrived(replayed, tmp_path):
    rows = [f"{each['site']},{each['time']},{each['value']}\n" for each in days(4)]
    text, file = "".join(["site,time,value\n", *rows, f"b,{MARCH},7\n"]), tmp_path / "revised"
    first = replayed(text, *LATE, flags=["--as-arrived", "--revisions", file])
    revised, wanted = map(json.loads, file.read_text().splitlines()), replayed(text, *LATE)
    assert first[0]["sites"][1]["y"] + 7 == wanted[0]["sites"][1]["y"]
    assert list(revised) == [each | {"revision": 1} for each in wanted[:3]]
    assert first[3] == wanted[3]


def test_a_fast_clock_does_not_prolong_a_replay_as_arrived(command, network, tmp_path):
    readings = [*days(3), reading("a", 200), *days(3, first=3), *days(9, "b", first=6)]
    rows = [f"{each['site']},{each['time']},{each['value']}\n" for each in readings]
    (tmp_path / "r.csv").write_text("".join(["site,time,value\n", *rows]))
    ran = command("replay", network().path, tmp_path / "r.csv", "--as-arrived")
    assert len(ran.out.splitlines()) == 15
    assert "1 rejected (out_of_range) at line 11" in ran.err
