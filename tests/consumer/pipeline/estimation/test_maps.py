"""Maps, from the network file to the file that `replay` writes."""

import base64
import json

import numpy as np
import pytest

from consumer.pipeline.estimation.estimator import Estimator
from schemas.errors import UserError
from tests.consumer.pipeline.periods import periods_of, run, table_of

COUNTS = [[100, 400, 200], [110, 380, 190], [90, 420, 210]]


def arrays(packed):
    return {name: np.frombuffer(base64.b64decode(x), "<f4") for name, x in packed.items()}


@pytest.fixture
def mapped(replayed, tmp_path):
    """The last estimate and map, and the map's coordinates and layers."""

    def last(*settings, **sites):
        path = tmp_path / "maps.jsonl"
        estimates = replayed(table_of(COUNTS), *settings, flags=["--maps", path], **sites)
        maps = [json.loads(line) for line in path.read_text().splitlines()]
        assert [each["start"] for each in maps] == [each["start"] for each in estimates]
        return estimates[-1], maps[-1], arrays(maps[-1]["coordinates"] | maps[-1]["layers"])

    return last


def test_a_grid_runs_west_to_east_from_the_south_and_meets_the_sites(mapped):
    settings = ("maps.grid=3,2", "maps.bounds=0,0,2,1", "estimates.threshold=150")
    estimate, message, layers = mapped(*settings)
    assert (message["grid"], message["threshold"]) == ([3, 2], 150)
    assert (layers["x"].tolist(), layers["y"].tolist()) == ([0, 1, 2] * 2, [0] * 3 + [1] * 3)
    at_sites, between = [0, 1, 3], [2, 4, 5]
    rates = [site["rate"]["mean"] for site in estimate["sites"]]
    assert layers["rate_mean"][at_sites] == pytest.approx(rates, rel=0.03)
    assert layers["exceedance"][at_sites] == pytest.approx([0, 1, 1], abs=0.01)
    assert layers["state_sd"][between].min() > layers["state_sd"][at_sites].max()


def test_a_grid_on_the_globe_crosses_the_date_line_by_the_short_way(mapped):
    sites = "site,lat,lon\na,-17,179\nb,-17,-179\nc,-19,179\n"
    layers = mapped("maps.grid=3,2", sites=sites)[2]
    assert layers["lon"] == pytest.approx([178.9, 180, 181.1] * 2)
    assert layers["lat"] == pytest.approx([-19.1] * 3 + [-16.9] * 3)


def test_a_file_of_points_brings_its_own_covariates(mapped, tmp_path):
    (tmp_path / "points.csv").write_text("X;Y;Height\n0,5;0,5;1\n0,5;0,5;3,5\n")
    settings = (f"maps.targets={tmp_path / 'points.csv'}", "model.covariates=intercept,height")
    estimate, message, layers = mapped(*settings)
    slope = estimate["parameters"]["beta"]["height"]
    assert np.diff(layers["state_mean"]) / 2.5 == pytest.approx(slope["mean"], abs=slope["sd"] / 4)
    assert "exceedance" not in message["layers"]


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
def test_the_papers_2659_points_fit_in_a_record(network, tmp_path, encoding):
    np.savetxt(
        tmp_path / "t.csv", np.random.default_rng(0).random((2659, 2)), header="x y", comments=""
    )
    settings = (f"maps.targets={tmp_path / 't.csv'}", f"estimates.encoding={encoding}")
    built = network(*settings, "estimates.threshold=1", "estimates.horizons=1,2")
    (output,) = run(built, periods_of(COUNTS[:1]))[1]
    bounds = Estimator(built).largest_message()
    assert {message.topic for message in output.messages()} == bounds.keys()
    assert all(len(message.value) <= bounds[message.topic] for message in output.messages())
    assert len(output.map.layers["rate_mean"]) == 4 * 2659
    assert bounds[built.topics.maps] < 120_000


@pytest.mark.parametrize(
    ("points", "fix"),
    [
        (None, "name it in maps.targets"),
        ("x,y\n0,0\n", "no column for 'height'"),
        ("x,y,height\n0,0,\n", "line 2: 'height' is empty"),
        ("lat,lon,height\n0,0,1\n", "as x and y, like the sites"),
    ],
)
def test_a_map_that_cannot_be_drawn_is_refused_at_the_start(network, tmp_path, points, fix):
    (tmp_path / "t.csv").write_text(points or "")
    where = f"maps.targets={tmp_path / 't.csv'}" if points else "maps.grid=2,2"
    with pytest.raises(UserError, match=fix):
        Estimator(network(where, "model.covariates=intercept,height"))
