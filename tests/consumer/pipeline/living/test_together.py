"""Everything turned on at once: through restarts and rebuilds, and beside a device gone wrong."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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

ALL = (
    *("discovery.enabled=true", "discovery.retire=2d", "discovery.moved=0.3"),
    *("window.provisional=12h", "window.lateness=3d"),
    *("estimates.threshold=40", "alerts.clear_after=1"),
)
ROBUST = (*MOMENT, "model.noise=robust", "model.covariates=intercept,site")
NETWORKS = {
    "particle": ("model.range.points=4",),
    "local": (*ROBUST, "filter.approximation=local"),
    "counters in cells": (*MOMENT, "discovery.cell=1", "input.kind=counter"),
    "events": (*MOMENT, "input.kind=event"),
}


def eventful(is_counter):
    """One site retires and returns, two join, one moves, one has a surge, and some are late."""
    hours, rng = (3, 15), np.random.default_rng(4)
    readings = [*days(9, "ab", hours, placed=True), *days(2, "c", hours, placed=True)]
    readings += days(2, "c", hours, 7, placed=True) + days(6, "de", hours, 3, placed=True)
    totals = dict.fromkeys("abcde", 1000)
    for number, each in enumerate(readings := in_order(readings)):
        each["id"] = str(number)
        each["x"] += 3 * (each["site"] == "e" and day_of(each) >= 6)
        each["value"] *= 6 if each["site"] == "b" and day_of(each) in (4, 5) else 1
        totals[each["site"]] += each["value"]
        each["value"] = totals[each["site"]] if is_counter else each["value"]
    return delayed(readings, lambda each: 2 * (day_of(each) > 0 and rng.random() < 0.15))


@pytest.mark.parametrize("name", NETWORKS)
def test_restarts_rebuilds_and_lateness_change_nothing(network, name):
    built = network(*ALL, *NETWORKS[name])
    readings = eventful("counter" in name)
    unbroken, broken, turns = World(built).take(readings).finish(), World(built), count()
    assert not unbroken.rejected
    assert all(unbroken.topics[topic] for topic in ("provisional", "revisions"))

    broken.take(
        readings, lambda: broken.restart() if next(turns) % 3 else broken.rebuild()
    ).finish()
    assert broken.topics == unbroken.topics

    timely = World(built).take(in_order(readings)).finish()
    assert unnumbered(unbroken.latest()) == timely.read("estimates")
    assert held_open(unbroken.alerts) == held_open(timely.alerts)


coordinates = st.one_of(
    st.floats(-3, 3), st.floats(), st.sampled_from([None, "", "1e400", [], 1e15])
)
strange = st.fixed_dictionaries(
    {
        "site": st.one_of(
            st.sampled_from(["z", "", None, 3, {}, "\ud800", "z" * 300]), st.uuids().map(str)
        ),
        "x": coordinates,
        "y": coordinates,
        "id": st.sampled_from([None, "1", "2"]),
        "late": st.sampled_from([0, 0, 0.3, 1, 2.5, 4, 400, 20_000, -0.02]),
        "after": st.integers(12, 47),
    }
)


@pytest.fixture(scope="module", params=["discovery.max_sites=6", "discovery.cell=1"])
def guarded(request, network):
    built = network(*ROBUST, *ALL, "discovery.max_sites=6", request.param)
    honest = days(6, "abcd", hours=(3, 15), placed=True)
    return built, honest, World(built).take(honest).finish().latest()


@settings(max_examples=12)
@given(st.lists(strange, min_size=4, max_size=25))
def test_one_device_with_any_places_ids_or_lateness_harms_nothing_else(guarded, messages):
    built, honest, wanted = guarded
    readings = list(honest)
    for each in sorted(messages, key=lambda each: -each["after"]):
        time = honest[each["after"]]["time"] - 86400 * each["late"]
        readings.insert(each["after"], reading(**each, day=0) | {"time": time})
    world = World(built).take(readings).finish()

    assert all("late" in readings[each.origin.offset] for each in world.rejected)
    counted = sum(each.diagnostics.readings for each in world.latest())
    assert counted + len(world.rejected) == len(readings)
    for found, alone in zip(world.latest(), wanted, strict=True):
        assert len(found.sites) <= 6
        sites = {site.site: site for site in found.sites}
        for site in alone.sites:
            # A cell that it passed through has its readings too.
            assert sites[site.site].exposure >= site.exposure
            assert site.rate.lower < sites[site.site].rate.mean < site.rate.upper


@pytest.mark.parametrize("cell", [(), ("discovery.cell=1",)], ids=["sensors", "cells"])
def test_a_flood_of_new_ids_with_a_stopped_clock_holds_nothing_back(network, cell):
    built, ids = (
        network(*MOMENT, "discovery.enabled=true", "discovery.max_sites=30", *cell),
        count(),
    )
    world = World(built).take(days(2))
    for each in days(3, first=2):
        world.take([each, *(reading(f"n{next(ids)}", 2, at=(0.5, 0.5)) for _ in range(2))])
    assert len(world.latest()) == 4
    assert world.intake.take_blamed() == {}


def test_a_flood_of_new_ids_is_refused_in_bounded_memory(network):
    world = World(network(*MOMENT, "discovery.enabled=true", "discovery.max_sites=5")).take(days(2))
    sizes = []
    for wave in range(2):
        world.take([reading(f"{wave}/{n}", 1, at=(n, 0)) for n in range(500)])
        sizes.append(len(world.intake.dump()))
    assert sizes[0] == sizes[1]
    assert world.reasons == ["too_many_sites"] * 998
    assert list(world.intake.take_blamed().values()) == [998]


def test_an_early_alert_is_raised_once_through_revisions_and_rebuilds(network):
    built = network(*ROBUST, "window.provisional=6h", "window.lateness=2d")
    readings = days(27, hours=(3, 9, 15, 21))
    for each in readings:
        each["value"] *= (
            8 if each["site"] == "b" and each["time"] > reading("b", 24, 6)["time"] else 1
        )
    # One late reading comes while the alert's period is open, and one after it has closed.
    readings.insert(12 * 24 + 9, reading("a", 23))
    readings.insert(12 * 26, reading("c", 24))
    unbroken, broken = World(built).take(readings).finish(), World(built).take(readings[: 12 * 24])
    start = broken.memory
    broken.take(readings[12 * 24 :], lambda: broken.rebuild(start)).finish()
    assert broken.topics == unbroken.topics
    (rise,) = (
        alert
        for alert in unbroken.alerts
        if (alert.site, alert.kind, alert.event) == ("b", "rise", "raised")
    )
    assert (rise.step, rise.as_of.hour, rise.revision) == (24, 12, None)
    assert [each.step for each in unbroken.read("revisions")] == [23, 24]
    listed = unbroken.latest()[-1].sites
    assert held_open(unbroken.alerts) == sorted(
        (s.site, *each) for s in listed for each in (s.alerts or {}).items()
    )
