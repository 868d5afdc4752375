"""Made-up files in the shapes that agencies publish, through `init` with nothing edited."""

import gzip
import json
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest

from schemas.errors import UserError
from tests.consumer.ingest.drafting import Drafted
from tests.consumer.ingest.writers import csv, parquet, workbook, zipped

SITES = "site,lat,lon\na,50,8\nb,50.1,8.1\n"
HEADER = ("site", "date", "value")
ROWS = [
    ("a", "2026-03-02", 4),
    ("b", "2026-03-02", 5),
    ("a", "2026-03-13", 6),
    ("b", "2026-03-13", 7),
]
READINGS = [(site, f"{day}T00:00", value) for site, day, value in ROWS]
PLACES = {"a": (50, 8), "b": (50.1, 8.1)}
PLACED = [(*row, *PLACES[row[0]]) for row in ROWS]


@pytest.fixture
def init(write, tmp_path):
    def init(content, *overrides, sites=SITES):
        files = [write("places", sites)] if sites else []
        return Drafted(tmp_path, [*files, write("download", content)], *overrides)

    return init


def of_site(name):
    return [row[1:] for row in ROWS if row[0] == name]


SHAPES = {
    "a zip of months": zipped({"1.csv": csv(HEADER, ROWS[:2]), "x/2.csv": csv(HEADER, ROWS[2:])}),
    "a zip with other files": zipped(
        {
            "README.txt": "Our readings.\nSee the site, for the time being.",
            "__MACOSX/._r.csv": b"\0\5\x16\7",
            "map.png": b"\x89PNG\r\n",
            "stations.csv": "site,lat,lon,start,height\na,50,8,2001-01-01,3\nb,51,8,2002-01-01,4",
            "r.csv.gz": gzip.compress(csv(HEADER, ROWS)),
        }
    ),
    "a file for each site": zipped(
        {f"no2_{s}_2026.csv": csv(HEADER[1:], of_site(s)) for s in "ab"}
    ),
    "dates whose order only another file shows": zipped(
        {"1": "date,a,b\n02/03/2026,4,5", "2": "date,a,b\n13/03/2026,6,7"}
    ),
    "a workbook": workbook(
        {
            "Notes": [["Made up"]],
            "Data": [["Title"], [], HEADER, *((s, date.fromisoformat(d), v) for s, d, v in ROWS)],
            "_old": [HEADER, *ROWS],
        }
    ),
    "a sheet for each site": workbook({site: [HEADER[1:], *of_site(site)] for site in "ab"}),
    "a workbook in a zip": zipped({"r.xlsx": workbook({"r": [HEADER, *ROWS]})}),
    "dates across a sheet": workbook(
        {"r": [["Station", date(2026, 3, 2), date(2026, 3, 13)], ["a", 4, 6], ["b", 5, 7]]}
    ),
    "Parquet": parquet(HEADER, [(s, date.fromisoformat(d), float(v)) for s, d, v in ROWS]),
    "Parquet with a struct and a list": parquet(
        ("site", "time", "value", "more", "tags"),
        [(s.encode(), datetime.fromisoformat(d), v, {"n": "x"}, [1]) for s, d, v in ROWS],
    ),
    "days across": "site,year,month," + ",".join(f"D{n:02}" for n in range(1, 32)) + "\n"
    f"a,2026,3,,4{',' * 11}6\nb,2026,3,,5{',' * 11}7",
    "dates across, from R": "site,X2026.03.02,X2026.03.13\na,4,6\nb,5,7",
    "joined exports of other sites": "date,a\n2026-03-02,4\n2026-03-13,6\n"
    "Date,b\n2026-03-02,5\n2026-03-13,7",
    "joined exports of other dates": "site,2026-03-01,2026-03-02\na,,4\nb,,5\n"
    "site,2026-03-13,2026-03-14\na,6,\nb,7,",
    "joined exports of other columns": "site,date,value\na,2026-03-02,4\nb,2026-03-02,5\n"
    "value,note,date,site\n6,x,2026-03-13,a\n7,y,2026-03-13,b",
    "days of the year": "site,year,doy,value\na,2026,61,4\nb,2026,61,5\na,2026,72,6\nb,2026,72,7",
    "several times": csv(
        ("site", "DatetimeBegin", "DatetimeEnd", "Date of Last Change", "value"),
        [(site, day, "2026-04-01", "2026-05-01", value) for site, day, value in ROWS],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_readings(init, shape, caplog):
    drafted = init(SHAPES[shape])
    assert sorted(drafted.read()) == sorted(READINGS)
    assert "warning" not in drafted.said
    assert "rejected" not in drafted.said


def test_a_folder_and_several_files(write, tmp_path):
    (tmp_path / "in").mkdir()
    header = (*HEADER, "lat", "lon")
    files = [write(f"in/{n}.csv", csv(header, PLACED[n : n + 2])) for n in (0, 2)]
    write("in/.DS_Store", b"\0\0\0\1")
    assert (
        Drafted(tmp_path, files).read() == Drafted(tmp_path, [tmp_path / "in"]).read() == READINGS
    )
    write("in/2.csv", csv(header, [*PLACED[2:], ("a", "never", 1, 50, 8)]))
    assert "1 rejected (bad_time) at line 4 of 2.csv" in Drafted(tmp_path, files).said


def test_a_folder_with_its_sites_file(write, tmp_path):
    (tmp_path / "in").mkdir()
    write("in/stations.csv", SITES), write("in/r.csv", csv(HEADER, ROWS))
    drafted = Drafted(tmp_path, [tmp_path / "in"])
    assert (drafted.settings.sites, drafted.read()) == ("in/stations.csv", READINGS)


LONE = {
    "sheets of sites and readings": workbook(
        {"r": [HEADER, *ROWS], "s": [("site", "lat", "lon"), ("a", 50, 8), ("b", 50.1, 8.1)]}
    ),
    "dates across": "Region,Lat,Long,3/2/26,3/13/26\na,50,8,4,6\nb,50.1,8.1,5,7",
    "an id of no usual name": csv(("Messort", "date", "value", "lat", "lon"), PLACED),
    "JSON lines": "\n".join(
        json.dumps(dict(zip(("site", "time", "value", "lat", "lon"), row, strict=True)))
        for row in PLACED
    ),
    "GeoJSON": json.dumps(
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "properties": dict(zip(HEADER, row, strict=False)),
                    "geometry": {"type": "Point", "coordinates": row[:2:-1]},
                }
                for row in PLACED
            ],
        }
    ),
}


@pytest.mark.parametrize("shape", LONE)
def test_one_file_holds_the_sites_too(init, shape):
    drafted = init(LONE[shape], sites=None)
    assert drafted.network.sites.coordinates.tolist() == [[50, 8], [50.1, 8.1]]
    assert sorted(drafted.read()) == sorted(READINGS)


def test_a_daily_export_with_two_monitors_at_a_site(init, tmp_path):
    header = "Date,Source,Site ID,POC,Daily Mean PM2.5 Concentration,Units,Daily AQI Value,"
    header += "Local Site Name,Daily Obs Count,Method Code,State,Site Latitude,Site Longitude"
    rows = [
        f"01/{day:02}/2023,AQS,{site},{poc},{day}.5,ug/m3 LC,{4 * day},"
        f"{name},1,{200 + poc},VA,{place}"
        for site, name, place in (
            ("0510030001", "Hill", "38.1,-78.5"),
            ("0510130020", "Park", "38.9,-77.1"),
        )
        for poc in (1, 3)
        for day in range(1, 15)
    ]
    (tmp_path / "sites.csv").write_text("someone's own")
    drafted = init("\n".join([header, *rows]), sites=None)
    assert (
        drafted.draft.sites_text
        == "site,lat,lon,name\n0510030001,38.1,-78.5,Hill\n0510130020,38.9,-77.1,Park\n"
    )
    assert (tmp_path / "sites.csv").read_text() == "someone's own"
    assert drafted.sums["2023-01-02"] == [5, 5]
    assert drafted.settings.input.date_order == "mdy"
    assert "not used: 'Source', 'POC', 'Units'" in drafted.said


def test_a_lone_file_with_one_row_for_each_id_lists_sites(init):
    drafted = init("site,lat,lon,date,height\na,50,8,2001-01-01,3\nb,51,8,2002-01-01,4", sites=None)
    assert (drafted.settings.sites, drafted.draft.readings) == ("download", [])


def test_ids_that_do_not_tell_places_apart(init):
    rows = [f"{n % 2},2026-03-0{day},1,{50 + n},8" for n in range(4) for day in range(1, 9)]
    with pytest.raises(UserError, match=r"'site' has ids at several places.*columns\.site"):
        init("\n".join(["site,date,value,lat,lon", *rows]), sites=None)


def test_one_bad_place_does_not_move_its_site(init):
    rows = [*PLACED, ("a", "2026-03-14", 1, 0, 0), ("b", "2026-03-14", 1, "", "")]
    drafted = init(csv((*HEADER, "lat", "lon"), rows), sites=None)
    assert drafted.draft.sites_text == SITES


def test_projected_places_in_the_rows(init):
    rows = [(*row, 530000 + 1000 * (row[0] == "b"), 180000) for row in ROWS]
    content = csv((*HEADER, "easting", "northing"), rows)
    assert init(content, sites=None).network.sites.coordinates[0].tolist() == [530000, 180000]
    drafted = init(content, "input.files.crs=EPSG:27700", sites=None)
    assert drafted.network.sites.coordinates[0] == pytest.approx([51.5040, -0.1283], abs=1e-3)
    assert drafted.read() == READINGS
    stated = init(csv(HEADER, ROWS[:1]), sites="site,x,y,EPSG\na,500000,0,32632")
    assert stated.network.sites.coordinates.tolist() == [[0, 9]]


@pytest.mark.parametrize(
    ("header", "cells", "start", "period"),
    [
        ("year,month", lambda n: f"2025,{n}", "2025-01-01", "1mo"),
        ("Year,Month", lambda n: f"2025,{date(2025, n, 1):%B}", "2025-01-01", "1mo"),
        ("month", lambda n: f"2025{n:02}", "2025-01-01", "1mo"),
        ("period", lambda n: f"{date(2025, n, 1):%b %Y}", "2025-01-01", "1mo"),
        ("date", lambda n: date(2025, n + 1, 1) - timedelta(1), "2025-01-01", "1mo"),
        ("quarter", lambda n: f"{2020 + (n - 1) // 4}Q{(n - 1) % 4 + 1}", "2020-01-01", "3mo"),
        ("year", lambda n: 2000 + n, "2001-01-01", "12mo"),
        ("date", lambda n: date(2025, 1, 6) + timedelta(28 * n - 28), "2025-01-06", "4w"),
        ("epiweek", lambda n: f"2025{n:02}", "2024-12-29", "1w"),
        ("MMWR Year,MMWR Week", lambda n: f"2025.0,{n}.0", "2024-12-29", "1w"),
        ("year,week", lambda n: f"2025,{n}", "2024-12-30", "1w"),
        ("date", lambda n: date(2025, 1, 2) + timedelta(7 * n - 7), "2025-01-02", "1w"),
        ("Week Ending Date", lambda n: date(2025, 1, 4) + timedelta(7 * n - 7), "2024-12-29", "1w"),
    ],
)
def test_long_periods(init, header, cells, start, period):
    drafted = init(
        f"site,{header},value\n" + "".join(f"a,{cells(n)},{n % 3}\n" for n in range(1, 11))
    )
    assert drafted.settings.window.period == period
    assert list(drafted.sums.values()) == [[n % 3, 0] for n in range(1, 11)]
    assert period == "4w" or next(iter(drafted.sums)) == start


def hourly(header, cells):
    return f"site,{header},value\n" + "".join(f"a,{cells(hour)},10\n" for hour in range(1, 25))


def at(hour):
    return datetime.fromisoformat("2026-03-02") + timedelta(hours=hour)


ONE_DAY = {
    "24:00": hourly("date,time", lambda hour: f"02-03-2026,{hour:02}:00:00"),
    "24:00 in one column": hourly("time", lambda hour: f"2026-03-02T{hour:02}:00"),
    "YYYYMMDDHH": hourly("time", lambda hour: f"20260302{hour:02}"),
    "YYYYMMDD and HH": hourly("YYYYMMDD,HH", lambda hour: f"20260302,{hour}"),
    "a heading that says so": hourly("Interval End", at),
    "starts beside ends": hourly(
        "date,end time,start time", lambda h: f"2026-03-02,{h % 24}:00,{h - 1}:00"
    ),
    "local and GMT": hourly(
        "Date Local,Time Local,Date GMT,Time GMT",
        lambda h: f"{at(h - 6):%Y-%m-%d,%H:%M},{at(h - 1):%Y-%m-%d,%H:%M}",
    ),
    "a clock of no usual name": hourly("date,orario", lambda hour: f"2026-03-02,{hour}:00"),
    "across, from 0": f"site,date,{','.join(map(str, range(24)))}\na,2026-03-02{',10' * 24}",
    "across, to 00:00": f"site,date,{','.join(f'{at(h):%H:%M}' for h in range(1, 25))}\n"
    f"a,2026-03-02{',10' * 24}",
    "a workbook's times": workbook(
        {"r": [("site", "end time", "value"), *(("a", at(h), 10) for h in range(1, 25))]}
    ),
    "a workbook's clock": workbook(
        {"r": [("site", "date", "time", "value"), *(("a", at(0), time(h), 10) for h in range(24))]}
    ),
}


@pytest.mark.parametrize("shape", ONE_DAY)
def test_a_day_has_its_own_24_hours(init, shape):
    drafted = init(ONE_DAY[shape], "window.period=1d", "input.date_order=dmy")
    assert drafted.sums == {"2026-03-02": [240, 0]}
    assert [when[11:13] for _, when, _ in drafted.read()] == [f"{hour:02}" for hour in range(24)]


@pytest.mark.parametrize(
    "content", ["site,46083,46084\na,1,2", "site,date,hour,n\na,46083,0,1\na,46084,0,2"]
)
def test_a_spreadsheets_day_numbers(init, content):
    with pytest.raises(UserError, match='time_unit = "excel"'):
        init(content)
    assert init(content, "input.time_unit=excel").sums == {
        "2026-03-02": [1, 0],
        "2026-03-03": [2, 0],
    }


def test_each_hour_may_have_its_flag_beside_it(init):
    header = ",".join(f"H{hour:02},V{hour:02}" for hour in range(1, 25))
    content = f"site,ANO,MES,DIA,{header}\na,2026,03,02,0,N{',10,V' * 23}"
    with pytest.raises(UserError, match="'flag' seems to hold quality flags: 'v', 'n'"):
        init(content)
    assert len(init(content, "input.files.drop.flag=N").read()) == 23


def test_a_later_file_cannot_be_read_another_way(init, write):
    drafted = init("site,date,pm25,end time\na,13/03/2026,1.5,01:00\na,13/03/2026,2.5,24:00")
    later = write("later", "site,date,count,pm25,end time\na,01/04/2026,24,3.5,02:00")
    assert drafted.read(later) == [("a", "2026-04-01T01:59", 3.5)]
    with pytest.raises(UserError, match="no column for 'pm25'"):
        drafted.read(write("later", "site,date,no2,end time\na,01/04/2026,3.5,02:00"))


def test_events_at_sites(init):
    drafted = init("site,time,cause\na,2026-03-02,fire\na,2026-03-02,flood\nb,2026-03-03,fire")
    assert drafted.settings.input.kind == "event"
    assert drafted.sums == {"2026-03-02": [2, 0], "2026-03-03": [0, 1]}


@pytest.mark.parametrize("kind", ["count", "event"])
def test_places_that_move_get_cells(init, kind):
    places = np.random.default_rng(0).uniform((50, 8), (50.2, 8.3), (600, 2))
    rows = [(at(n), *place, f"car{n % 3}", 5) for n, place in enumerate(places)]
    width = 5 if kind == "count" else 3
    drafted = init(
        csv(("time", "lat", "lon", "device", "value")[:width], [row[:width] for row in rows]),
        sites=None,
    )
    settings = drafted.settings
    assert (settings.sites, settings.input.kind, settings.discovery.cell) == (None, kind, "5km")
    assert (settings.window.period, settings.filter.approximation) == ("1d", "local")
    assert len(drafted.read()) == 600


def test_a_large_network_gets_the_local_filter(init):
    for count, approximation in ((300, "none"), (301, "local")):
        sites = "site,x,y\n" + "".join(f"s{n},{n},0\n" for n in range(count))
        assert (
            init("date,s0\n2026-03-02,1", sites=sites).settings.filter.approximation
            == approximation
        )


def test_hourly_readings_get_looks_and_lateness(init):
    window = init("time,a\n" + "".join(f"{at(h)},{h % 5}\n" for h in range(200))).settings.window
    assert (window.period, window.provisional, window.lateness) == ("1d", "1h", "3d")
