"""Mobile sensors in cells, and events."""

import h3
import numpy as np
import pytest

from consumer.pipeline.discovery import standing_sites
from schemas.errors import UserError
from tests.consumer.pipeline.living.world import MOMENT, World, reading

SQUARES = (*MOMENT, "discovery.cell=10")


def sums(world):
    return [{site.site: (site.y, site.exposure) for site in e.sites} for e in world.latest()]


def test_a_reading_belongs_to_its_cell_and_an_id_to_its_device(unlisted):
    readings = [
        reading("car", 0, 1, 1, (1, 1), id="1"),
        reading("bus", 0, 2, 2, (9, 9), id="1"),
        reading("car", 0, 3, 4, (-1, 10), id="2"),
        reading("car", 0, 4, 8, (25, 25), id="2"),
        reading("car", 0, 5, 16),
    ]
    world = World(unlisted(*SQUARES)).take(readings).finish()
    assert sums(world) == [{"-1,1": (4, 1), "0,0": (3, 2)}]
    assert [(s.x, s.y_coordinate) for s in world.latest()[0].sites] == [(-5, 15), (5, 5)]
    assert sorted(world.reasons) == ["duplicate", "missing_field"]


def test_a_listed_device_keeps_its_sensitivity_and_needs_no_place(network):
    built = network(
        *MOMENT, "discovery.enabled=true", "discovery.cell=1", "input.sensitivity=height"
    )
    world = World(built).take([reading("b", 0), reading("c", 0, at=(5, 5))]).finish()
    assert sums(world) == [{"1,0": (20, 3), "5,5": (20, 2)}]


def test_on_the_globe_cells_are_h3s_nearest_in_size(unlisted):
    world = World(unlisted("discovery.cell=2km")).take([reading("car", 0, lat=50, lon=10)]).finish()
    (site,) = world.latest()[0].sites
    assert site.site == h3.latlng_to_cell(50, 10, 7)
    assert (site.lat, site.lon) == pytest.approx(h3.cell_to_latlng(site.site), abs=1e-6)


def test_a_counter_is_differenced_by_device_and_booked_where_it_was_read(unlisted):
    route = [(1, 1), (11, 1), (11, 2), (1, 2)]
    readings = [
        reading(device, day, 6 * leg, start + rate * (24 * day + 6 * leg), route[leg])
        for day in range(3)
        for leg in range(4)
        for device, start, rate in (("car", 1000, 10), ("bus", 90_000, 1))
    ]
    world = World(unlisted(*SQUARES, "input.kind=counter", "input.exposure_unit=1h"))
    world.take(readings[:18]).rebuild()
    world.take(readings[18:]).finish()
    whole = {"0,0": (132, 24), "1,0": (132, 24)}
    assert sums(world) == [whole | {"0,0": (66, 12)}, whole, whole]


def test_among_events_silence_is_a_count_of_zero(network):
    events = [reading("a", 0, value=99), {"site": "a", "time": "2026-03-01"}, reading("c", 2)]
    world = World(network(*MOMENT, "input.kind=event", "input.sensitivity=height"))
    none = {"a": (0, 1), "b": (0, 3), "c": (0, 2)}
    assert sums(world.take(events).finish()) == [none | {"a": (2, 1)}, none, none | {"c": (1, 2)}]


def test_every_cell_in_the_bounds_counts_events_that_name_no_sensor(unlisted):
    settings = ("input.kind=event", "discovery.bounds=[0,0,20,20]", "window.provisional=6h")
    world = World(unlisted(*SQUARES, *settings, "discovery.retire=1d"))
    places = [(0, (1, 1)), (0, (20, 20)), (1, (21, 1)), (2, (2, 2))]
    world.take([reading(None, day, 7, at=at) for day, at in places]).finish()
    none = dict.fromkeys(["0,0", "0,1", "1,0", "1,1"], (0, 1))
    assert sums(world) == [none | {"0,0": (1, 1), "1,1": (1, 1)}, none, none | {"0,0": (1, 1)}]
    assert world.reasons == ["bad_place"]
    assert [look.sites[0].exposure for look in world.read("provisional")[-3:]] == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("bounds", "cell"),
    [([9.9, 49.9, 10.1, 50.1], "2km"), ([179, -1, 181, 1], "50km"), ([-100, 30, 100, 60], "800km")],
)
def test_the_cells_of_the_bounds_hold_every_place_in_them(unlisted, bounds, cell):
    built = unlisted("input.kind=event", f"discovery.cell={cell}", f"discovery.bounds={bounds}")
    cells = standing_sites(built)
    level = h3.get_resolution(next(iter(cells)))
    places = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (3000, 2))
    found = {h3.latlng_to_cell(lat, lon, level) for lon, lat in places}
    assert found <= cells.keys()
    assert len(found) > 0.8 * len(cells)


def test_bounds_with_too_many_cells_are_refused(unlisted):
    built = unlisted("input.kind=event", "discovery.cell=1m", "discovery.bounds=[0,0,90,80]")
    with pytest.raises(UserError, match=r"make discovery\.cell larger"):
        standing_sites(built)
