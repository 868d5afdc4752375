"""`fieldwatch place`, and its picks in the report."""

import json

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from consumer.cli import build_app
from schemas.errors import UserError
from schemas.messages.estimate import Summary
from tests.consumer.view import made
from tests.consumer.view.browsing import assert_nothing_became_markup, pixels

# A lattice with a hole around (6, 2), and one site twice.
HOLED = {
    f"s{x}-{y}": ("", x, y) for x in range(0, 11, 2) for y in range(0, 11, 2) if (x, y) != (6, 2)
}
HOLED[made.MARKUP] = ("", 4, 8)


def estimates(sites):
    about = Summary(0.5, 0.1, 0.35, 0.65)
    found = (made.estimate(step, sites) for step in range(3))
    return [replace(each, parameters=replace(each.parameters, alpha=about)) for each in found]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(name, messages, *flags):
        made.write_lines(tmp_path / "estimates.jsonl", messages)
        arguments = [name, "network.toml", "estimates.jsonl", *map(str, flags)]
        build_app()(arguments, standalone_mode=False)
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return command


def test_the_hole_is_filled_the_twin_is_spared_and_the_report_draws_both(run, visit, tmp_path):
    made.write_network(tmp_path, sites=HOLED)
    inside = ("--set", "maps.bounds=[0, 0, 10, 10]")
    added = run("place", estimates(HOLED), "--add", 2, "--variance", *inside)
    assert (added[0]["x"], added[0]["y"], added[0]["measure"]) == (6, 2, "variance")
    assert added[1]["change"] < added[0]["change"] < 0
    (spared,) = run("place", estimates(HOLED), "--drop", 1)
    assert (spared["x"], spared["y"], spared["measure"]) == (4, 8, "doubt")
    assert 0 < spared["change"] < 0.01

    picks = [*added, spared | {"site": made.MARKUP}]
    (tmp_path / "picks.jsonl").write_text("\n".join(map(json.dumps, picks)))
    run("report", estimates(HOLED), "--picks", "picks.jsonl")
    tab = visit((tmp_path / "report.html").as_uri())
    expect(tab.locator("#picks td:first-child")).to_have_text(["Add 1", "Add 2", "Spare 1"])
    picture = pixels(tab)
    unit = (picture.shape[1] - 48) / 10
    blue = picture[round(24 + 8 * unit), round(24 + 6 * unit) - 6, :3]
    assert (255 * blue).round().tolist() == [0x17, 0x65, 0xAD]
    assert_nothing_became_markup(tab)


def test_a_grid_offers_no_place_at_sea_but_a_file_of_candidates_may(run, tmp_path):
    # Norwich, Hamburg, Aalborg and Edinburgh, around the North Sea.
    places = [(52.63, 1.0), (53.55, 10.3), (56.8, 9.7), (55.8, -3.3)]
    sites = {str(k): ("", *place) for k, place in enumerate(places)}
    made.write_network(tmp_path, sites=sites, axes=("lat", "lon"))
    found = [
        replace(
            each,
            parameters=replace(
                each.parameters, phi=replace(each.parameters.phi, mean=400, lower=300, upper=500)
            ),
        )
        for each in estimates(sites)
    ]
    for pick in run("place", found, "--add", 3):
        assert not (pick["lat"] > 53.6 and 0 < pick["lon"] < 8)
    (tmp_path / "rigs.csv").write_text("lat,lon\n52.7,1.1\n55,4\n")
    (pick,) = run("place", found, "--add", 1, "--candidates", "rigs.csv")
    assert (pick["lat"], pick["lon"]) == (55, 4)


def test_of_two_like_places_the_more_sensitive_is_picked(run, tmp_path):
    made.write_network(tmp_path, sites=HOLED)
    sizes = [1 + 9 * (k % 2) for k in range(len(HOLED))]
    rows = [f"{k},{x},{y},{sizes[k]}" for k, (_, x, y) in enumerate(HOLED.values())]
    (tmp_path / "sites.csv").write_text("\n".join(["site,x,y,people", *rows]))
    found = estimates([str(k) for k in range(len(HOLED))])[-1]
    sites = zip(found.sites, sizes, strict=True)
    found = replace(found, sites=[replace(s, state=Summary(2, 0.5 / n, 1, 3)) for s, n in sites])
    flags = ("--variance", "--candidates", "towns.csv", "--set", "input.sensitivity=people")
    for west, east, wanted in ((1, 10, 6.1), (10, 1, 5.9)):
        (tmp_path / "towns.csv").write_text(f"x,y,people\n5.9,2,{west}\n6.1,2,{east}\n")
        assert run("place", [found], "--add", 1, *flags)[0]["x"] == wanted


def test_a_lone_site_gets_company(run, tmp_path):
    sites = {"a": ("", 5, 5)}
    made.write_network(tmp_path, sites=sites)
    picks = run("place", estimates(sites), "--add", 2, "--set", 'model.covariates=["site"]')
    assert len({(5, 5), *((pick["x"], pick["y"]) for pick in picks)}) == 3


@pytest.mark.parametrize(
    ("messages", "flags", "message"),
    [
        (estimates(made.SITES), (), "either --add N or --drop N"),
        (estimates(made.SITES), ("--add", 1, "--drop", 1), "either --add N or --drop N"),
        (estimates(made.SITES), ("--drop", 3), "has 3 sites; keep one"),
        (estimates(made.SITES), ("--add", 122), "only 121 places"),
        (estimates(made.SITES), ("--add", 1, "--set", "maps.threshold=1e30"), "add --variance"),
        (estimates(["b", "x"]), ("--add", 1), "does not have the estimates' sites 'x'"),
        ([replace(made.estimate(0), as_of=made.day(0))], ("--add", 1), "all provisional"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(run, network, messages, flags, message):
    with pytest.raises(UserError, match=message):
        run("place", messages, *flags)


def test_the_report_refuses_what_is_not_picks(run, network):
    with pytest.raises(UserError, match=r"line 1: not a fieldwatch pick.*`fieldwatch place`"):
        run("report", estimates(made.SITES), "--picks", "estimates.jsonl")
