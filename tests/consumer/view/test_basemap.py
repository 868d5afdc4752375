"""The base map, against places whose countries are common knowledge."""

import numpy as np
import pytest

from consumer.view.basemap import base_map


def around(*places):
    sites = np.array(places, dtype=float).T[::-1]
    return base_map(sites, np.column_stack([sites.min(axis=1), sites.max(axis=1)]))


@pytest.mark.parametrize(
    ("places", "countries", "afloat"),
    [
        # Berlin, Munich, the North Sea and Paris.
        ([(52.52, 13.4), (48.14, 11.58), (55, 5), (48.86, 2.35)], ["Germany", "France"], [2]),
        # Chicago and the middle of Lake Michigan.
        ([(41.85, -87.9), (43.5, -87.1)], ["United States of America"], [1]),
        # Lesotho is a hole in South Africa.
        ([(-29.5, 28.3), (-26.2, 28.0), (-29.1, 26.2)], ["South Africa", "Lesotho"], []),
        # Across the date line, where the page's longitudes go past 180.
        (
            [(66.5, 175), (67, 183), (65.3, 196), (60, 185)],
            ["Russia", "United States of America"],
            [3],
        ),
        # The whole world.
        (
            [(-80, 10), (-25, 134), (-30, 140), (0, -170), (72, -40)],
            ["Australia", "Antarctica", "Greenland"],
            [3],
        ),
        # No border or coast comes anywhere near.
        ([(-25, 132), (-24, 133)], ["Australia"], []),
    ],
)
def test_sites_are_found_in_their_countries_or_on_the_water(places, countries, afloat):
    found = around(*places)
    assert (found["countries"], found["afloat"]) == (countries, afloat)


def test_a_page_carries_only_what_its_map_can_show():
    germany = around((47.5, 6.2), (54.9, 14.8))
    assert {"Germany", "Czechia"} <= {label["name"] for label in germany["labels"]}
    for found in (germany, around((25, -124), (49, -67)), around((-60, -170), (75, 170))):
        assert len(found["points"]["packed"]) < 250_000


def test_a_town_is_too_small_for_the_outlines_but_has_a_country():
    assert around((48.13, 11.55), (48.16, 11.6)) == {"countries": ["Germany"]}
