"""Archives, workbooks, Parquet and GeoJSON: their own spellings, and their limits."""

import json
import random
import sys
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from consumer.ingest.files import limits, read_readings
from consumer.ingest.files.sites import read_sites
from schemas.errors import UserError
from schemas.settings.files import FileSettings
from schemas.settings.input import InputSettings
from tests.consumer.ingest.writers import csv, parquet, workbook, zipped
from tests.fuzz import file_targets

HEADER, ROW = ("site", "time", "value"), ("a", "2026-03-02", 4)
PLAIN = csv(HEADER, [ROW])


@pytest.fixture
def read(write, network_with):
    def read(content, *overrides):
        network = network_with("model.family=gaussian", "model.dispersion=1", *overrides)
        return list(read_readings(write("r", content), network))

    return read


@pytest.mark.parametrize(
    "content",
    [
        workbook({"r": [HEADER, ("a", "2026-03-02", 12.345)]}),
        parquet(HEADER, [("a", "2026-03-02", 12.345)]),
        parquet(HEADER, [("a", "2026-03-02", np.float32(12.345))]),
        parquet(HEADER, [("a", "2026-03-02", Decimal("12.345"))]),
    ],
    ids=["workbook", "double", "float", "decimal"],
)
def test_a_typed_number_is_never_thousands(read, content):
    assert read(content, "input.files.decimal=,")[0][1].value == 12.345


def test_a_time_with_a_zone_in_parquet(read):
    time = datetime(2026, 3, 2, 0, 30, tzinfo=ZoneInfo("Asia/Kolkata"))
    assert read(parquet(HEADER, [("a", time, 1)]))[0][1].time == time.timestamp()


def test_a_sheets_lines_are_its_rows(read):
    rows = [[], [], ["", *HEADER, "note"], ["", *ROW, "two\nlines"], ["", *ROW]]
    assert [line for line, _ in read(workbook({"r": rows}))] == [4, 5]


def test_a_members_name_leads_nowhere(read, tmp_path):
    assert len(read(zipped({f"../../{tmp_path}/escaped": PLAIN}))) == 1
    assert not (tmp_path / "escaped").exists()


def nested(depth):
    return zipped({"inner": nested(depth - 1)}) if depth else PLAIN


def test_the_limits_on_archives(read, monkeypatch):
    assert read(nested(3))
    with pytest.raises(UserError, match="inner is over 3 archives deep"):
        read(nested(4))
    monkeypatch.setattr(limits, "PARTS", 2)
    with pytest.raises(UserError, match="over 2 files at once"):
        read(zipped(dict.fromkeys("abc", PLAIN)))


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: zipped({"r": PLAIN + b"\n" * 10**6}),
        lambda: zipped({n: zipped({"r": PLAIN + b"\n" * 10**5}) for n in "abcdefghijklmnop"}),
        lambda: workbook({"r": [["x" * 30_000] * 100]}),
        lambda: parquet("abcdefghij", [(1,) * 10] * 60_000),
    ],
    ids=["zip", "zips in a zip", "workbook", "parquet"],
)
def test_the_limit_on_expansion(read, monkeypatch, bomb):
    monkeypatch.setattr(limits, "room_for", lambda _: 500_000)
    with pytest.raises(UserError, match="expands to over 250 times"):
        read(bomb())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not limit a child's memory")
def test_two_far_cells_do_not_take_the_machines_memory(read):
    with pytest.raises(UserError, match="a sheet needs over 2 GiB"):
        read(workbook({"r": [HEADER, *[()] * 100_000, [None] * 16_000 + [1]]}))


def test_the_limits_on_parquet(read, monkeypatch):
    deep = 1
    for _ in range(102):
        deep = {"n": deep}
    with pytest.raises(UserError, match=r"nested over 100 deep|damaged"):
        read(parquet(["n"], [(deep,)], store_schema=False))
    monkeypatch.setattr(limits, "ROW_GROUP_BYTES", 10)
    with pytest.raises(UserError, match="a row group of over 10 bytes"):
        read(parquet(HEADER, [ROW]))


def test_a_damaged_workbook(read):
    for content in (zipped({"xl/workbook.xml": "<"}), b"\xd0\xcf\x11\xe0" + bytes(600)):
        with pytest.raises(UserError, match="the workbook is damaged"):
            read(content)


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [
        ("python_calamine", workbook({"r": [HEADER]}), "excel"),
        ("pyarrow", parquet(HEADER, [ROW]), "parquet"),
    ],
    ids=["excel", "parquet"],
)
def test_a_missing_extra_names_its_command(read, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UserError, match=rf'pip install "fieldwatch\[{extra}\]"'):
        read(content)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def collection(kind, coordinates, **more):
    feature = {"id": 7, "geometry": {"type": kind, "coordinates": coordinates}}
    return json.dumps({"type": "FeatureCollection", **more, "features": [feature]})


@pytest.mark.parametrize(
    ("kind", "coordinates", "place"),
    [
        ("Point", [8, 50, 120], (50, 8)),
        ("MultiPoint", [[0, 1], [2, 5]], (3, 1)),
        ("LineString", [[0, 0], [3, 0], [3, 1]], (0.125, 1.875)),
        ("Polygon", [[[0, 0], [3, 0], [0, 6], [0, 3], [0, 0]]], (2, 1)),
        ("Polygon", [box(0, 0, 4, 2), box(0, 0, 2, 2)], (1, 3)),
        ("MultiPolygon", [[box(0, 0, 1, 1)[::-1]], [box(4, 0, 7, 1)]], (0.5, 4.25)),
        ("MultiPolygon", [[box(179, 0, 180, 2)], [box(-180, 0, -177, 2)]], (1, -179)),
    ],
)
def test_a_feature_stands_at_its_centroid(write, kind, coordinates, place):
    sites = read_sites(write("s", collection(kind, coordinates)))
    assert (sites.ids, sites.on_globe) == (("7",), True)
    assert sites.coordinates[0] == pytest.approx(place)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (collection("Point", ["a", None]), "line 1: 'lat' is 'a malformed geometry'"),
        ('{"type": "FeatureCollection", "features": [1]}', "feature 1 is not valid GeoJSON"),
        ('{"type": "FeatureCollection", "features": ' + "[" * 100_000, "too deep"),
        (json.dumps({"features": [{"properties": dict.fromkeys(range(1001))}]}), "1,000 different"),
    ],
    ids=["coordinates", "type", "depth", "properties"],
)
def test_a_mistake_in_geojson(write, content, message):
    with pytest.raises(UserError, match=message):
        read_sites(write("s", content))


@pytest.mark.parametrize(
    ("content", "crs"),
    [
        ("site,x,y\n7,500000,0", "EPSG:32632"),
        ("site,easting,northing\n7,500000,0", 32632),
        (
            collection(
                "Point", [5e5, 0], crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
            ),
            None,
        ),
    ],
)
def test_projected_coordinates(write, content, crs):
    """UTM's zone 32 has its false easting at 9 degrees east."""
    sites = read_sites(write("s", content), InputSettings(files=FileSettings(crs=crs)))
    assert (sites.on_globe, sites.coordinates.tolist()) == (True, [[0, 9]])


@pytest.mark.parametrize("crs", ["EPSG:999999", "+init=a:1"])
def test_an_unknown_projection(write, crs):
    with pytest.raises(UserError, match=r"no known projection; set input\.files\.crs"):
        read_sites(write("s", "site,x,y\na,1,2"), InputSettings(files=FileSettings(crs=crs)))


@pytest.mark.parametrize("target", file_targets.SEEDS)
def test_damaged_seeds_give_results_or_one_clear_error(target):
    generator = random.Random(0)
    for _ in range(25):
        data = bytearray(generator.choice(file_targets.SEEDS[target]))
        at, source = (generator.randrange(len(data)) for _ in range(2))
        data[at : at + generator.randrange(3)] = data[source : source + generator.randrange(3)]
        target(bytes(data))
