"""Revisions, provisional estimates, sites that come and go, and clusters, in the report."""

from datetime import timedelta
from itertools import permutations

import h3
from msgspec.structs import replace
from playwright.sync_api import expect

from consumer.ingest.network import load_network
from consumer.view.report import report_page
from schemas.messages.alert import Change, Cluster, Membership
from tests.consumer.view import made
from tests.consumer.view.browsing import (
    assert_nothing_became_markup,
    data_in,
    drawn_map,
    hover,
    hover_map,
    pixels,
)
from tests.consumer.view.made import MARKUP

MARGIN = 24


def placed(step, places):
    found = made.estimate(step, places)
    sites = zip(found.sites, places.values(), strict=True)
    return replace(found, sites=[replace(site, x=x, y_coordinate=y) for site, (x, y) in sites])


def look(step, hour):
    return replace(made.estimate(step), as_of=made.day(step) + timedelta(hours=hour))


def test_each_period_has_its_latest_version_whatever_the_order(network):
    revisions = [replace(made.estimate(1), revision=number) for number in (1, 2)]
    for messages in permutations([look(1, 23), made.estimate(1), *revisions]):
        data = data_in(report_page(network, [look(2, 9), *messages, look(2, 6)]))
        assert data["field"]["revisions"] == [2, None]
        assert data["field"]["asOf"] == [None, "2024-03-03T09:00:00+09:00"]
        # Part of a period is no test of the forecasts.
        assert data["calibration"]["forecasts"] == 3


def test_sites_are_drawn_where_they_stood_and_only_while_they_were_there(report, network):
    corners = {"south": (0, 0), "north": (10, 10)}
    history = [{"old": (5, 5)}, {"old": (5, 5), MARKUP: (2, 8)}, {MARKUP: (8, 2)}]
    estimates = [placed(step, corners | others) for step, others in enumerate(history)]
    estimates[1] = replace(estimates[1], revision=3)
    estimates[2] = replace(estimates[2], as_of=made.day(2) + timedelta(hours=11))
    tab = report(network, estimates)
    expect(tab.locator("#changes td:last-child")).to_have_text(
        ["Moved from x 2, y 8", "Retired", "Joined", "Late readings revised 1 period"]
    )

    def is_coloured(x, y):
        picture = pixels(tab)
        unit = (picture.shape[1] - 2 * MARGIN) / 10
        colour = picture[round(MARGIN + (10 - y) * unit) + 15, round(MARGIN + x * unit), :3]
        return colour.max() - colour.min() > 0.15

    seen = []
    for period, standing in enumerate(["", "revision 3", "provisional, to 11:00"]):
        tab.get_by_role("slider").fill(str(period))
        expect(tab.locator(".standing")).to_have_text(standing)
        seen.append([is_coloured(*place) for place in ((5, 5), (2, 8), (8, 2))])
    assert seen == [[True, False, False], [True, True, False], [False, False, True]]
    title, values = hover_map(tab, 8, 2, MARGIN)
    assert (title, values["Reading so far"]) == (MARKUP, "64 in exposure 2")
    assert_nothing_became_markup(tab)


def test_a_square_cell_is_filled_to_its_corners_and_no_further(report, network):
    network = load_network(network.path, ["discovery={enabled=true, cell=2}"])
    tab = report(network, [placed(0, {"0,0": (1, 1), "4,4": (9, 9)})])
    picture = pixels(tab)
    unit = (picture.shape[1] - 2 * MARGIN) / 10
    inside, outside = (
        picture[round(MARGIN + (10 - at) * unit), round(MARGIN + at * unit), :3]
        for at in (1.9, 2.1)
    )
    assert inside.mean() < 0.5 < outside.mean()
    assert hover_map(tab, 1.9, 1.9, MARGIN)[0] == "0,0"


def test_a_cluster_is_one_row_and_one_outline_with_its_onset(report, network):
    onset, raised = made.day(2), made.alerts()[0]
    estimates = [made.estimate(step) for step in range(7)]
    for step in (5, 6):
        *others, last = estimates[step].sites
        sites = [*others, replace(last, alerts={"rise": made.day(5)})]
        estimates[step] = replace(estimates[step], sites=sites)
    change = Change(onset=onset, scale="ratio", size=1.5, lower=1.2, upper=1.9, chance=0.01)
    cluster = Cluster(id="k", open=1, sites=(), onset=onset, extent=7, reach="shared", message="")
    first = replace(raised, change=change, cluster=cluster)
    grown = replace(cluster, open=2, message=f"Two rose. {MARKUP}")
    second = replace(first, site="c", since=made.day(5), cluster=grown)
    tab = report(network, estimates, [first, second])

    expect(tab.locator("#alerts tbody td")).to_have_text(
        ["5 Mar 2024began 3 Mar 2024", "▲rise", "2 sites", "still open", f"{grown.message}2 alerts"]
    )
    tab.get_by_text("2 alerts").click()
    expect(tab.locator("#alerts li").last).to_have_text("Cape 6 Mar 2024 · 1.5 times (1.2 to 1.9)")
    widths = [tab.locator(f"#site rect.{look}").bounding_box() for look in ("onset", "episode")]
    assert round(2 * widths[0]["width"] / widths[1]["width"]) == 3
    assert hover_map(tab, 10, 10, MARGIN)[1]["Began"] == "3 Mar 2024"

    def outlined():
        """Whether the rise's colour shows halfway between the two sites."""
        picture = pixels(tab)
        middle = picture.shape[1] // 2
        red, _, blue, _ = picture[middle, middle - 30 : middle + 30].T
        return (red - blue).max() > 0.6

    assert outlined()
    tab.get_by_role("slider").fill("4")
    assert not outlined()
    assert_nothing_became_markup(tab)


def test_an_early_alert_that_its_period_did_not_bear_out_is_still_listed(report, network):
    raised, cleared = (replace(event, site="b", since=made.day(1)) for event in made.alerts())
    raised = replace(raised, as_of=made.day(1) + timedelta(hours=9))
    tab = report(network, map(made.estimate, range(2)), [raised, cleared])
    expect(tab.locator("#alerts tbody td").first).to_have_text(
        "2 Mar 2024 09:00before its period ended"
    )
    expect(tab.locator("#alerts tbody")).to_contain_text("is calm")
    expect(tab.locator("header")).to_contain_text("0 still open")


def test_estimates_alone_give_a_cluster_and_its_earliest_onset(network):
    found = made.estimate(5)
    members = (
        Membership(cluster="k", onset=made.day(day), size=2, reach="shared") for day in (3, 1, 2)
    )
    sites = [
        replace(site, alerts={"rise": made.day(5)}, changes={"rise": member})
        for site, member in zip(found.sites, members, strict=True)
    ]
    field = data_in(report_page(network, [replace(found, sites=sites)]))["field"]
    assert field["clusters"] == [{"id": "k", "onset": made.day(1).isoformat(), "message": None}]
    assert [alert["cluster"] for alert in field["alerts"]] == ["k"] * 3


def test_a_reading_below_a_high_limit_is_shown_as_one_and_is_no_outlier(report, network):
    found = made.estimate(4)
    first, *others = found.sites
    tab = report(network, [replace(found, sites=[replace(first, below=True), *others])])
    assert hover_map(tab, 0, 0, MARGIN)[1]["Reading"] == "under 99 in exposure 2"
    expect(tab.locator("#site path.outside")).to_have_attribute("d", "")


def test_hexagons_of_a_network_with_no_sites_file_are_drawn_in_their_country(report, tmp_path):
    path = tmp_path / "network.toml"
    path.write_text('name = "made"\ndiscovery = { enabled = true, cell = "15km" }\n')
    middle = h3.latlng_to_cell(50.5, 10, 5)
    found = made.estimate(0, h3.grid_disk(middle, 1))
    places = (h3.cell_to_latlng(site.site) for site in found.sites)
    pairs = zip(found.sites, places, strict=True)
    found = replace(found, sites=[replace(site, lat=lat, lon=lon) for site, (lat, lon) in pairs])
    tab = report(load_network(path), [found])
    expect(tab.locator("header")).to_contain_text("Germany")
    box = drawn_map(tab).bounding_box()
    assert hover(tab, drawn_map(tab), box["width"] / 2, (box["height"] - 22) / 2)[0] == middle
