"""`fieldwatch report` on files: what it keeps, and what it refuses."""

import gzip

import pytest
from msgspec.structs import replace

from consumer.cli import build_app
from schemas.errors import UserError
from schemas.messages.codec import encode
from tests.consumer.view import made
from tests.consumer.view.browsing import data_in
from tests.servers import fieldwatch


@pytest.fixture
def report(network, tmp_path, monkeypatch):
    """Runs the command on these estimates, or these bytes, and gives the page's data."""
    monkeypatch.chdir(tmp_path)

    def run(estimates, *flags):
        file = tmp_path / "estimates.jsonl"
        if isinstance(estimates, bytes):
            file.write_bytes(estimates)
        else:
            made.write_lines(file, estimates)
        build_app()(["report", "network.toml", file.name, *map(str, flags)], standalone_mode=False)
        return data_in((tmp_path / "report.html").read_bytes())

    return run


def days(data):
    return [int(start[8:10]) for start in data["field"]["starts"]]


def test_estimates_may_come_down_a_pipe(network, tmp_path):
    lines = encode(made.estimate(0)).decode()
    done = fieldwatch(None, "report", network.path, "-", "-o", tmp_path / "out.html", input=lines)
    assert "out.html" in done.stderr
    assert days(data_in((tmp_path / "out.html").read_bytes())) == [1]


def test_order_repeats_and_the_way_a_file_was_saved_change_nothing(report):
    clean = report(map(made.estimate, range(6)))
    stale = replace(made.estimate(0), start=made.day(3))
    assert report([stale, *map(made.estimate, (5, 0, 3, 1, 1, 4, 2))]) == clean
    text = "\r\n\r\n".join(encode(made.estimate(step)).decode() for step in range(6))
    assert report(text.encode("utf-16")) == report(gzip.compress(text.encode())) == clean


def test_last_and_until_choose_the_periods_and_the_page_says_so(report, tmp_path):
    maps = made.write_lines(tmp_path / "maps.jsonl", map(made.field_map, (0, 6, 9)))
    flags = ("--last", 3, "--until", "2024-03-08", "--maps", maps)
    data = report(map(made.estimate, range(10)), *flags)
    assert days(data) == [6, 7, 8]
    assert "5 earlier periods" in data["notes"][0]
    assert data["field"]["surface"]["periods"] == [1]
    (alert,) = data["field"]["alerts"]
    assert (alert["since"], alert["first"], alert["last"]) == (made.day(4).isoformat(), 0, 1)


def test_a_change_of_sites_or_of_the_maps_points_is_survived(report, tmp_path):
    maps = made.write_lines(tmp_path / "maps.jsonl", [made.field_map(0), made.field_map(1, side=5)])
    data = report([made.estimate(0, ["gone", "b"]), made.estimate(1)], "--maps", maps)
    assert "'gone'" in data["notes"][0]
    surface = data["field"]["surface"]
    assert (surface["periods"], surface["grid"]) == ([1], [5, 5])


@pytest.mark.parametrize(
    ("estimates", "flags", "message"),
    [
        (b"", (), "estimates.jsonl has no estimates"),
        (b"site,time,value\n", (), "line 1: not a fieldwatch estimate; give the JSON lines"),
        (encode(made.estimate(0)) + b'\n{"schema": 1, "net', (), "line 2: not a fieldwatch"),
        (b'{"schema": 2}', (), "later release"),
        ([replace(made.estimate(0), network="other")], (), "network 'other', not 'made'"),
        ([replace(made.estimate(0), start=made.day(0).replace(tzinfo=None))], (), "no offset"),
        ([made.estimate(0, ["x"])], (), "sites.csv has none of the estimates' sites"),
        ([made.estimate(0)], ("--until", "2020-01-01"), "no period starts by 2020-01-01"),
        ([made.estimate(0)], ("--alerts", "estimates.jsonl"), "not a fieldwatch alert"),
        ([made.estimate(0)], ("--maps", "absent"), "absent: cannot be read"),
        ([made.estimate(0)], ("--maps", "short.jsonl"), "wrong length"),
        ([made.estimate(0)], ("-o", "estimates.jsonl"), "already uses that file"),
        ([made.estimate(0)], ("-o", "absent/report.html"), "cannot write it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_and_spares_the_last_report(report, tmp_path, estimates, flags, message):
    made.write_lines(tmp_path / "short.jsonl", [replace(made.field_map(0), grid=(11, 12))])
    (tmp_path / "report.html").write_text("yesterday's")
    with pytest.raises(UserError, match=message):
        report(estimates, *flags)
    assert (tmp_path / "report.html").read_text() == "yesterday's"
