"""Sites that join, move and retire."""

import json
from dataclasses import replace

import numpy as np
import pytest

from consumer.ingest.decoder import Decoder, encode_reading
from consumer.pipeline.estimation.estimator import Estimator
from schemas.errors import UserError
from tests.consumer.pipeline.living.world import MOMENT, World, days, in_order, reading

ON = (*MOMENT, "discovery.enabled=true")
LEVELS = "model.covariates=intercept,site"
FIVE = "site,x,y\na,0,0\nb,1,0\nc,0,1\nd,1,1\ne,2,1\n"


def entries(world, site):
    return [next((s for s in e.sites if s.site == site), None) for e in world.latest()]


@pytest.mark.parametrize("approximation", ["none", "local"])
def test_a_site_that_joins_is_as_if_it_had_been_listed_and_silent(network, approximation):
    readings = in_order([*days(12), *days(6, "ed", first=6, placed=True, seed=1)])
    settings = (LEVELS, f"filter.approximation={approximation}")
    joined = World(network(*ON, *settings)).take(readings).finish()
    listed = World(network(*MOMENT, *settings, sites=FIVE)).take(readings).finish()
    assert joined.sites() == ["abc"] * 6 + ["abcde"] * 6
    for found, wanted in zip(joined.latest()[6:], listed.latest()[6:], strict=True):
        for one, other in zip(found.sites, wanted.sites, strict=True):
            assert one.state.mean == pytest.approx(other.state.mean, abs=0.05 * other.state.sd)
            assert one.state.sd == pytest.approx(other.state.sd, rel=0.05)
    a, *_, e = joined.latest()[-1].sites
    assert (a.origin, a.joined) == ("listed", 0)
    assert (e.origin, e.joined, e.x, e.y_coordinate, e.lat) == ("discovered", 6, 2, 1, None)


def test_a_site_needs_its_place_only_to_join(network):
    readings = [reading("d", 0), *days(1), reading("d", 1, at=(1, 1)), *days(2, "abcd", first=1)]
    world = World(network(*ON)).take(readings)
    world.rebuild()
    world.take(days(2, "abcd", first=3)).finish()
    assert [each.detail for each in world.rejected] == [
        "'d' is not a known site, and cannot join without its x and y"
    ]
    assert [entry and entry.exposure for entry in entries(world, "d")] == [None, 2, 1, 1, 1]


def test_a_wild_first_fix_does_not_place_a_site(network):
    places = [(90, 90), (1, 1), (1.01, 1), (1, 1.01)]
    readings = [reading("d", 0, hour, at=at) for hour, at in enumerate(places)]
    (entry,) = entries(World(network(*ON)).take([*readings, *days(1)]).finish(), "d")
    assert (entry.x, entry.y_coordinate) == (1, 1)


def test_a_site_moves_only_when_a_whole_period_is_elsewhere(network):
    where = {3: [(0.05, 0), (0, 0.05)], 4: [(5, 5), (0, 0)], 6: [(5, 5)] * 2, 7: [(5, 5)] * 2}
    own = [
        reading("a", day, hour, 200 if day >= 6 else 20, where.get(day, [None] * 2)[hour])
        for day in range(8)
        for hour in (0, 1)
    ]
    world = World(network(*ON, LEVELS, "discovery.moved=0.2"))
    seen = entries(world.take(in_order([*own, *days(8, "bc")])).finish(), "a")
    assert [(s.x, s.origin, s.joined) for s in seen] == [(0, "listed", 0)] * 6 + [
        (5, "moved", 6)
    ] * 2
    # Its level has started afresh, so its forecast is wide and the next is at the new level.
    before, after = (site.forecast.upper - site.forecast.lower for site in seen[5:7])
    assert after > 1.3 * before
    assert seen[7].forecast.mean == pytest.approx(400, rel=0.25)


@pytest.mark.parametrize(("north", "joined"), [(0.0015, 0), (0.002, 1)])
def test_on_the_globe_a_move_is_200_m(unlisted, north, joined):
    readings = [
        reading(site, day, lat=60 + day * north * (site == "a"), lon=lon * (-1) ** day)
        for day in range(2)
        for site, lon in (("a", 179.9999), ("b", -179.9999))
    ]
    world = World(unlisted()).take(readings).finish()
    assert [site.joined for site in world.latest()[1].sites] == [joined, 0]


def test_a_silent_site_retires_frees_its_seat_and_may_return(network):
    readings = [*days(9, "ab"), *days(2, "cd", placed=True), *days(1, "c", first=7)]
    readings += [reading("e", day, at=(2, 1)) for day in (3, 4)]
    world = World(network(*ON, "discovery.retire=2d", "discovery.max_sites=4"))
    world.take(in_order(readings)).finish()
    assert world.sites() == [*["abcd"] * 3, "ab", "abe", "abe", "ab", "abc", "abc"]
    assert world.reasons == ["too_many_sites"]


def test_an_outage_of_the_whole_network_retires_nobody(network):
    world = World(network(*ON, "discovery.retire=2d")).take([*days(2), *days(2, first=6)]).finish()
    assert [{site.joined for site in each.sites} for each in world.latest()] == [{0}] * 8


@pytest.mark.parametrize(
    ("place", "why"),
    [
        ({"lat": 0, "lon": 0}, "a receiver with no fix"),
        ({"lat": 91, "lon": 175}, "not on the globe"),
        ({"lat": "NaN", "lon": 175}, "not on the globe"),
        ({"lat": 10}, "has no lon"),
        ({"lat": True, "lon": 175}, "not a number"),
        ({"lat": 10, "lon": 160}, "outside discovery.bounds"),
        ({"lat": 10, "lon": -160}, "outside discovery.bounds"),
        ({"lat": "10", "lon": -175}, None),
        ({"latitude": 10, "lng": 185}, None),
    ],
)
def test_places(unlisted, place, why):
    built = unlisted("discovery.bounds=[170,-20,190,20]")
    decode = Decoder(built).decode
    (found,) = decode(json.dumps(reading(7, 0, **place)).encode(), None, None)
    if why:
        assert (found.reason, why in found.detail) == ("bad_place", True)
    else:
        assert (found.name, found.place) == ("7", (10, -175))
        assert decode(encode_reading(found, built), None, None) == [found]


def test_a_changed_sites_file_joins_moves_and_retires_sites(network):
    settings = (*ON, "model.covariates=intercept,height", "discovery.moved=0.2")
    before = network(*settings)
    after = network(*settings, sites="site,x,y,height\nd,1,1,7\nb,1.1,0,3\nc,0,3,2\n")
    assert Estimator(before).fingerprint == Estimator(after).fingerprint
    world = World(before).take(days(4))
    world.restart(after)
    world.take(days(3, "abc", first=4))
    assert world.sites() == ["abc"] * 3 + ["bcd"] * 3
    assert set(world.reasons) == {"unknown_site"}
    sites = world.latest()[-1].sites
    assert [(s.x, s.joined, s.columns["height"]) for s in sites] == [
        (1.1, 0, 3),
        (0, 3, 2),
        (1, 3, 7),
    ]
    wanted = world.estimator.dump(world.memory)
    world.rebuild()
    assert world.estimator.dump(world.memory) == wanted


def test_discovery_can_be_turned_on_by_a_rebuild(network):
    world = World(network(*MOMENT)).take(days(4))
    world.network, world.estimator = network(*ON), Estimator(network(*ON))
    world.rebuild()
    world.take(days(2, "abcd", first=4, placed=True)).finish()
    wanted = World(network(*ON)).take(days(4) + days(2, "abcd", first=4, placed=True)).finish()
    assert world.latest()[3:] == wanted.latest()[3:]


def test_the_ranges_defaults_settle_and_ignore_a_stray(unlisted):
    places = [*np.random.default_rng(0).uniform(0, 10, (30, 2)).tolist(), [9000, 0]]
    joins = [0, 1, 2, 2, *[3] * 16, *[4] * 5, *[5] * 5, 6]
    readings = [reading(str(n), day, at=places[n]) for n, day in enumerate(joins)]
    world = World(unlisted("input.x=x")).take(readings).finish()
    grids = [each.diagnostics.bayes_factor.phi for each in world.latest()]
    assert grids[0] != grids[3] == grids[4] == grids[5] == grids[6]
    assert grids[6][0] < 1 < 20 < grids[6][-1] < 60


def test_maps_thresholds_and_sensitivities_take_in_a_new_site(network):
    settings = ("maps.grid=[3,2]", "discovery.bounds=[0,0,4,2]", "estimates.threshold=limit")
    world = World(network(*ON, *settings, "input.sensitivity=height"))
    world.take([*days(1), *days(1, "abcd", first=1, placed=True)]).finish()
    sites = world.latest()[1].sites
    assert [(s.exposure, s.exceedance is None) for s in sites[2:]] == [(2, False), (1, True)]
    grids = [json.loads(each)["coordinates"] for each in world.topics["maps"]]
    assert grids[0] == grids[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["discovery.cell=2"], "discovery.cell: cells are discovered; set discovery.enabled"),
        ([*ON, "discovery.moved=200m"], "discovery.moved: x and y have a unit of their own"),
        ([*ON, "discovery.moved=far"], "discovery.moved: 'far' is not a distance"),
        ([*ON, "discovery.max_sites=2"], "the sites file has 3 already"),
        ([*ON, "discovery.bounds=[1,1,0,2]"], r"write \[west, south, east, north\]"),
        ([*ON, "input.lat=where"], "input.lat: the sites are placed by x and y"),
        (["input.kind=event", "model.family=binomial"], "events are counted"),
    ],
)
def test_mistakes_in_the_settings(network, settings, message):
    with pytest.raises(UserError, match=message):
        network(*settings)


def test_mistakes_show_before_the_first_site_joins(unlisted):
    with pytest.raises(UserError, match="neither built in nor a column"):
        Estimator(unlisted("model.covariates=height"))
    Estimator(replace(unlisted("discovery.max_sites=20"), memory_limit=10**8))
    with pytest.raises(UserError, match=r"or lower discovery\.max_sites, which is 5,000"):
        Estimator(replace(unlisted("discovery.max_sites=5000"), memory_limit=10**8))
    with pytest.raises(UserError, match="there is no sites file"):
        unlisted("estimates.threshold=limit")
    with pytest.raises(UserError, match=r'add sites = "sites\.csv"'):
        unlisted("discovery.enabled=false")
