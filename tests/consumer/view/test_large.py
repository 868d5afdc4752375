"""Maps of many sites in a browser: finding one, zooming and panning, and the base map."""

import numpy as np
import pytest
from playwright.sync_api import expect

from consumer.view import report as reporting
from tests.consumer.view import made
from tests.consumer.view.browsing import assert_fits, data_in, drawn_map, hover, pixels

SIDE = 100
LATTICE = {f"s{x}-{y}": ("", x, y) for y in range(SIDE) for x in range(SIDE)}


def place_at(tab, x, y):
    """The place of the site at a pixel, once the map is still."""
    tab.wait_for_timeout(300)
    return np.array(
        hover(tab, drawn_map(tab), x, y)[0].rpartition("s")[2].strip(")").split("-"), int
    )


def test_ten_thousand_sites_can_be_searched_zoomed_and_panned(report, tmp_path):
    sites = LATTICE | {"s30-60": ("Malmö harbour", 30, 60)}
    tab = report(made.write_network(tmp_path, sites=sites), [made.estimate(0, sites)])
    box = drawn_map(tab).bounding_box()
    x, y = box["width"] / 2, (box["height"] - 22) / 2
    expect(tab.locator("canvas")).to_have_count(1)
    assert place_at(tab, x, y) == pytest.approx([49.5, 49.5], abs=1)

    search = tab.get_by_role("combobox", name="Find a site").first
    search.fill("s3")
    expect(tab.get_by_role("listbox")).to_contain_text("and 1,070 more")
    search.fill("HARB malmo")
    search.press("Enter")
    expect(tab.locator("#site h3")).to_have_text("Malmö harbour (s30-60)")
    assert place_at(tab, x, y).tolist() == [30, 60]
    across = place_at(tab, x + 380, y)[0] - 30
    assert 6 <= across <= 10

    # The pointer is at that site, and a drag takes it along without choosing it.
    tab.mouse.down()
    box = drawn_map(tab).bounding_box()
    tab.mouse.move(box["x"] + x, box["y"] + y, steps=2)
    tab.mouse.up()
    assert place_at(tab, x, y).tolist() == [30 + across, 60]
    expect(tab.locator("#site h3")).to_have_text("Malmö harbour (s30-60)")

    corner = place_at(tab, 100, 100).tolist()
    tab.keyboard.down("Control")
    tab.mouse.wheel(0, -100)
    tab.keyboard.up("Control")
    assert place_at(tab, 100, 100).tolist() == corner
    assert place_at(tab, x, y)[0] < 30 + across

    tab.get_by_role("button", name="Show the whole network").click()
    assert place_at(tab, x, y) == pytest.approx([49.5, 49.5], abs=1)
    tab.get_by_role("button", name="Uncertainty").click()
    expect(drawn_map(tab, "sd")).to_be_visible()
    assert_fits(tab)


def test_the_sea_and_the_land_are_drawn_where_they_are(report, tmp_path):
    # Corners of a box from 3 to 15 degrees east, and 47 to 56 north.
    sites = {"a": ("", 47, 3), "b": ("", 56, 15)}
    network = made.write_network(tmp_path, sites=sites, axes=("lat", "lon"))
    tab = report(network, [made.estimate(0, sites)])
    picture = pixels(tab)
    height, width = picture.shape[0] - 22, picture.shape[1]
    scale = min((height - 48) / 9, (width - 48) / 12 / np.cos(np.radians(51.5)))

    def is_blue(lat, lon):
        column = width / 2 + (lon - 9) * np.cos(np.radians(51.5)) * scale
        red, _, blue, _ = picture[round(height / 2 - (lat - 51.5) * scale), round(column)]
        return blue > red

    assert [is_blue(54.3, 7.5), is_blue(54.3, 9.6), is_blue(54.5, 14.2)] == [True, False, True]
    expect(tab.locator("header")).to_contain_text("France")


def test_a_long_history_of_many_sites_is_cut_short(network, monkeypatch):
    estimates = [made.estimate(step) for step in range(10)]
    few = data_in(reporting.report_page(network, estimates, max_values=12))
    assert len(few["field"]["starts"]) == 10
    monkeypatch.setattr(reporting, "_FEW_SITES", 2)
    data = data_in(reporting.report_page(network, estimates, max_values=12))
    assert len(data["field"]["starts"]) == 4
    assert "6 earlier periods; see --max-values" in data["notes"][0]
