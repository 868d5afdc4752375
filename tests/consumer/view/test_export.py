"""`fieldwatch export`."""

import json

import h3
import numpy as np
import pytest
from msgspec.structs import replace

from consumer.cli import build_app
from schemas.errors import UserError
from schemas.messages.maps import pack
from tests.consumer.view import made


@pytest.fixture
def export(tmp_path, capsys):
    def run(messages, *flags):
        file = made.write_lines(tmp_path / "messages.jsonl", messages)
        arguments = ["export", tmp_path / "network.toml", file, *flags]
        build_app()(list(map(str, arguments)), standalone_mode=False)
        found = json.loads(capsys.readouterr().out)
        assert found["type"] == "FeatureCollection"
        return [(each["geometry"]["coordinates"], each["properties"]) for each in found["features"]]

    return run


def area(ring):
    """Positive if the ring is anticlockwise, as the format asks."""
    assert ring[0] == ring[-1]
    x, y = (np.array(ring) - ring[0]).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def test_sites_are_points_with_longitude_first_and_flat_exact_values(export, tmp_path):
    sites = {"a": (made.MARKUP, 52.5, 13.4), "b": ("", -17, -179)}
    made.write_network(tmp_path, sites=sites, axes=("lat", "lon"))
    (here, first), (there, second) = export(made.estimate(step, sites) for step in range(5))
    assert (here, there) == ([13.4, 52.5], [-179, -17])
    assert (first["name"], first["start"]) == (made.MARKUP, "2024-03-05T00:00:00+09:00")
    assert (first["rate_mean"], first["y"], first["alerts"]) == (14, 99, "rise")
    assert (second["y"], second["forecast_mean"]) == (None, None)
    assert first.keys() == second.keys()


def test_each_period_is_exported_once_in_its_latest_version(export, network):
    revised = replace(made.estimate(7), start=made.day(2), revision=1)
    found = export([revised, *map(made.estimate, range(6))], "--last", 2, "--until", "2024-03-04")
    rates = [(each["rate_mean"], each["revision"]) for _, each in found if each["site"] == "b"]
    assert rates == [(27, 1), (23, None)]


def test_a_grid_is_rectangles_that_tile_it_and_targets_are_points(export, network):
    cells = export([made.field_map(0, side=6)], "--maps")
    assert [area(ring) for (ring,), _ in cells] == pytest.approx([4] * 36)
    for (ring,), values in cells:
        x, y = np.mean(ring[:4], axis=0)
        assert values["rate_mean"] == pytest.approx(100 * y + 10 * x + 1)
    point, values = export([made.field_map(0, side=6, grid=False)], "--maps")[7]
    assert (point, values["state_sd"]) == ([2, 2], 0.12)


def test_longitudes_past_the_date_line_come_back_into_range(export, network):
    lon, lat = (pack(axis.ravel()) for axis in np.meshgrid([178.0, 182], [10.0, 12]))
    found = replace(made.field_map(0, side=2), coordinates={"lat": lat, "lon": lon})
    middles = [np.mean(ring[:4], axis=0)[0] for (ring,), _ in export([found], "--maps")]
    assert middles == [178, -178] * 2


def test_cells_are_their_own_outlines(export, tmp_path):
    made.write_network(tmp_path, sites={"a": ("", 0, 0)}, axes=("lat", "lon"))
    cell = h3.latlng_to_cell(52.5, 13.4, 8)
    lat, lon = h3.cell_to_latlng(cell)
    found = made.estimate(0, [cell])
    found = replace(found, sites=[replace(found.sites[0], lat=lat, lon=lon)])
    (((ring,), _),) = export([found], "--set", 'discovery={enabled=true, cell="860m"}')
    km2 = area(ring) * 111.195**2 * np.cos(np.radians(lat))
    assert km2 == pytest.approx(h3.cell_area(cell), rel=0.001)


@pytest.mark.parametrize(
    ("messages", "flags", "message"),
    [
        ([made.estimate(0, ["x"])], (), "does not have the estimates' site 'x'"),
        ([made.estimate(0)], ("--maps",), "line 1: not a fieldwatch.*replay --maps"),
        ([], ("--maps",), "has no maps"),
    ],
)
def test_a_mistake_is_named(export, network, messages, flags, message):
    with pytest.raises(UserError, match=message):
        export(messages, *flags)
