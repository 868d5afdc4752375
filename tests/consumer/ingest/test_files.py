import gzip
import io
import json
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from consumer.ingest.files import LeftOut, read_readings
from consumer.ingest.files import text as text_module
from consumer.ingest.network import load_network
from schemas.errors import UserError
from schemas.messages.reading import Reading, Reason, Skipped


def day(number, hour=0):
    return datetime(2026, 3, number, hour, tzinfo=UTC).timestamp()


CLEAN = "site,time,value\na,2026-03-04,94\n007,2026-03-04,0\na,2026-03-13,1234\n"
READINGS = [Reading(0, day(4), 94), Reading(2, day(4), 0), Reading(0, day(13), 1234)]
SEMICOLONS = CLEAN.replace(",", ";")
MESSAGES = [
    {"site": site, "time": time, "value": int(value)}
    for site, time, value in (line.split(",") for line in CLEAN.split()[1:])
]
JSON_LINES = "".join(json.dumps(message) + "\n" for message in MESSAGES)


def dated(fourth, thirteenth):
    return SEMICOLONS.replace("2026-03-04", fourth).replace("2026-03-13", thirteenth)


def headed(header, row="{}"):
    return "\n".join([header, *(row.format(x, n) for n, x in enumerate(CLEAN.split()[1:], 1))])


@pytest.fixture
def read(write, network_with):
    def read(content, *overrides, **network):
        rows = read_readings(write("r.csv", content), network_with(*overrides, **network))
        return [result for _, result in rows]

    return read


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": headed("site,time,value,Gerät", "{},Zähler").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "decimal commas": SEMICOLONS.replace("94", "94,0"),
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234", '"1,234"'),
    "thousands spaces": SEMICOLONS.replace("1234", "1\xa0234,00"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "sep line": "sep=;\n" + SEMICOLONS,
    "padding": headed(" SITE , Time ,Value (counts) ").replace(",", " , "),
    "title": 'Export of "site, time and value\nDate:,2026-04-01\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiter": headed("site,time,value", "{},"),
    "index": headed(",site,time,value", "{1},{0}"),
    "R row names": headed("site,time,value", '"{1}",{0}'),
    "whole floats": CLEAN.replace("94", "94.0").replace("1234", "1.234e3"),
    "common names": headed("Station ID,Timestamp,Count"),
    "id as the site": headed("id,date,cases"),
    "unknown names": "Titel\n" + headed("Ort,Wann,Anzahl"),
    "note of two lines": headed("site,time,value,note", '{},"wet,\nwindy"'),
    "empty exposures": headed("site,time,value,exposure", "{},"),
    "zeros lost": CLEAN.replace("007", "7"),
    "zeros kept by a formula": CLEAN.replace("007", '="007"'),
    "zeros kept by an apostrophe": CLEAN.replace("007", "'007"),
    "ids in capitals": CLEAN.replace("\na", "\nA"),
    "day first": dated("04/03/2026", "13/03/2026"),
    "month first": dated("3/4/26 12:00 AM", "3/13/26 12:00 AM"),
    "dotted dates": dated("4.3.2026", "2026-03-13"),
    "month names": dated("4-Mar-26", "Friday, March 13th, 2026"),
    "compact dates": dated("20260304", "20260313"),
    "epochs": dated("1772582400", "1773360000000"),
    "date and time": dated("2026-03-04;0:00-0:59", "2026-03-13;0").replace("time", "date;hour"),
    "year, month, day": CLEAN.replace("-", ",").replace("time", "year,month,day"),
    "JSON lines": JSON_LINES,
    "JSON lines in UTF-16": JSON_LINES.encode("utf-16"),
    "JSON lines with comments": "// exported\n# today\n" + JSON_LINES,
    "indented JSON with a comment": "// exported\n" + json.dumps(MESSAGES, indent=2),
    "JSON array": json.dumps(MESSAGES),
    "indented JSON": json.dumps(MESSAGES, indent=2),
    "an array by lines": "[\n" + ",\n".join(JSON_LINES.splitlines()) + "\n]",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_readings(read, form):
    assert read(FORMS[form]) == READINGS


def test_standard_input(network_with, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["day first"].encode())))
    assert [result for _, result in read_readings(Path("-"), network_with())] == READINGS


@pytest.mark.parametrize("header", ["date,a,007", ",a,007", "Date,Alder Road,cedar hill"])
def test_a_column_for_each_site(read, header):
    results = read(f"{header}\n2026-03-04,94,0\n2026-03-13,1234,NA\n")
    assert results == [*READINGS, Skipped("cell with no value")]


def test_a_column_that_is_no_site_is_reported_once(read):
    first, total, *rest = read(
        "date,year,a,z,Total\n2026-03-04,2026,94,1,95\n2026-03-13,2026,1234,,\n"
    )
    assert (first.reason, total.why, rest) == (Reason.UNKNOWN_SITE, "not a reading", READINGS[::2])


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "#N/A", "NaN", "null", "-", "-999.0", "Off"])
def test_a_gap_is_never_a_zero(read, gap):
    results = read(f"{CLEAN}b,2026-03-05,{gap}\n", 'input.files.missing=[-999, "off"]')
    assert results == [*READINGS, Skipped("missing value")]


@pytest.mark.parametrize("gap", [None, "", "NA", float("nan"), 9999])
def test_a_gap_in_json_lines(read, gap):
    content = json.dumps(MESSAGES[0] | {"value": gap})
    assert read(content, "input.files.missing=9999") == [Skipped("missing value")]


@pytest.mark.parametrize(
    ("header", "cells", "hour"),
    [
        ("time", "2026-03-04 12:00", 17),
        ("Time (UTC)", "2026-03-04 12:00", 12),
        ("DateTimeUTC", "2026-03-04 12:00", 12),
        ("date,time_utc", "2026-03-04,12:00", 12),
        ('"Date Time, GMT+05:30"', "2026-03-04 12:00", 6.5),
        ("date,time", "2026-03-04,900", 14),
        ("date,time", "2026-03-04 00:00:00,09:00:00", 14),
        ("year,week", "2026,10", 5 - 48),
    ],
)
def test_what_the_header_says_of_the_time(read, header, cells, hour):
    results = read(f"site,{header},value\na,{cells},94\n", "window.timezone=America/New_York")
    assert results == [Reading(0, day(4) + 3600 * hour, 94)]


def test_an_epoch_that_a_spreadsheet_has_rounded_is_not_believed(read):
    rounded, _, exact = read(dated("1.77258E+09", "1.77336e+09"))
    assert (rounded.reason, exact) == (Reason.BAD_TIME, READINGS[2])


def test_a_gap_among_exposures_is_not_one(read):
    results = read("site,time,value,exposure\na,2026-03-04,94,240\na,2026-03-04,90,\n")
    assert results == [Reading(0, day(4), 94, 240), Skipped("missing exposure")]


@pytest.mark.parametrize(("other", "gap"), [(240, Skipped("missing exposure")), (1, READINGS[0])])
def test_nor_is_a_null_among_exposures_in_json_lines(read, other, gap):
    lines = (json.dumps(MESSAGES[0] | {"exposure": each}) for each in (None, other))
    assert read("\n".join(lines)) == [gap, Reading(0, day(4), 94, other)]


def test_a_row_of_units(read):
    assert read(headed("site,time,value\n,UTC,per m3")) == [Skipped("not a reading"), *READINGS]


def test_rows_left_out_keep_their_line_numbers(write, network_with):
    rows = 'b,2026-03-05,\n\n"b\n",never,1\nb,2026-03-05,1,5\n7,2026-03-05,1\nsite,time,value\n'
    left_out = LeftOut()
    path = write("r.csv", f"Title\n\n{CLEAN}{rows}Total,,1328\n")
    for line, result in read_readings(path, network_with()):
        if not isinstance(result, Reading):
            left_out.add(line, result)
    assert [line.partition(";")[0] for line in left_out.report()] == [
        "2 skipped (not a reading) at lines 13, 14",
        "1 skipped (missing value) at line 7",
        "1 rejected (bad_time) at line 9: 'never' is not a time",
        "1 rejected (undecodable) at line 11: the row has 4 cells, but the header has 3",
        "1 rejected (unknown_site) at line 12: '7' is not in the sites file, though '007' is",
    ]


def test_seven_and_007_can_both_be_sites(read):
    sites = "site,x,y\n7,0,0\n007,1,1\n"
    results = read("site,time,value\n007,2026-03-04,1\n7,2026-03-04,2\n", sites=sites)
    assert [(each.site, each.value) for each in results] == [(1, 1), (0, 2)]


@pytest.mark.parametrize(
    ("content", "message", "override"),
    [
        (dated("04/03/2026", "2026-03-13"), "line 2: '04/03/2026' could be", "date_order=dmy"),
        (
            SEMICOLONS.replace("94", "94,000"),
            "line 2: '94,000' could be thousands or decimals",
            "files.decimal=,",
        ),
        (headed("site,time,n,volts", "{},3"), "no column for the value", "files.columns.value=n"),
        (
            headed("site,from,value,to", "{},2026-04-01"),
            "no column for the time",
            "files.columns.time=from",
        ),
    ],
)
def test_a_doubt_names_the_setting_that_settles_it(read, content, message, override):
    with pytest.raises(UserError, match=r"r\.csv") as error:
        read(content)
    assert message in str(error.value)
    assert f"input.{override.partition('=')[0]}" in str(error.value)
    assert read(content, f"input.{override}") == READINGS


def test_the_last_row_can_settle_the_first(read):
    rows = "site;time;value\n" + "a;04/03/2026;1.500\n" * 3000 + "a;13/03/2026;0,5\n"
    first = read(rows, "model.family=gaussian", "model.dispersion=1")[0]
    assert first == Reading(0, day(4), 1500)


def test_a_spreadsheets_day_numbers(read):
    content = dated("46085", "46094,0")
    assert all('input.time_unit = "excel"' in each.detail for each in read(content))
    assert read(content, "input.time_unit=excel") == READINGS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN.partition("\n")[2], "line 1: there is no header"),
        (dated("13/03/2026", "03/14/2026"), "line 4: '03/14/2026' and '13/03/2026' on line 2"),
        (CLEAN.replace("94", '"94'), "line 2: a quote is never closed"),
        (headed("site,time,value,Value", "{},5"), "two columns are named 'value'"),
        ("time,value\n2026-03-04,1\n", "no column for the site among 'time', 'value'"),
        (b"PK\x03\x04\x14\0", "the archive or workbook is damaged"),
        (FORMS["gzip"][:-9], "damaged or cut short"),
        (FORMS["indented JSON"][:-30], "broken JSON"),
        (FORMS["indented JSON"][:-1], "never closed"),
    ],
)
def test_a_fault_of_the_whole_file(read, content, message):
    with pytest.raises(UserError, match=r"r\.csv") as error:
        read(content)
    assert message in str(error.value)


def test_the_limits_on_files(read, monkeypatch):
    with pytest.raises(UserError, match="line 5: over 8,388,608 characters"):
        read(CLEAN + "x" * 9_000_000)
    monkeypatch.setattr(text_module, "WHOLE_FILE_BYTES", 1000)
    with pytest.raises(UserError, match="gunzips to over 250 times"):
        read(gzip.compress(b"\n" * 10**6))
    with pytest.raises(UserError, match=r"sites\.csv holds over 1,000 bytes"):
        read(CLEAN, sites="site,x,y\na,0,0" + "\n" * 1000)


@pytest.mark.parametrize(
    ("site", "page"),
    [("Zürich", "cp1252"), ("Łódź", "cp1250"), ("Тверь", "cp1251"), ("表町", "cp932")],
)
def test_the_sites_ids_give_away_the_code_page(read, site, page):
    content = f"site,time,value\n{site},2026-03-04,94\n".encode(page)
    assert read(content, sites=f"site,x,y\n{site},0,0\n") == READINGS[:1]


def test_a_table_takes_what_it_can_from_the_mapping(read):
    toml = """[input]
        site = "tags.probe"
        value = "fields.cpm"
        where = { name = "radiation" }
        kind = "rate"
        duration = "5m"
        sensitivity = "tube"
        varying = { rain = "weather.mm" }
        [model]
        varying = ["rain"]
    """
    rows = "name,probe,time,cpm,mm,id\n" + "\n".join(
        ["radiation,a,2026-03-04,3.4,1.5,r1", "cpu,a,,,,", "radiation,b,2026-03-04,3.4,NA,"]
    )
    assert read(rows, toml=toml) == [
        Reading(0, day(4), 17, 10, "r1", (1.5,)),
        Skipped("input.where"),
        Reading(1, day(4), 17, 2.5, None, (None,)),
    ]


@pytest.mark.parametrize("count", [2, 600])
def test_a_sensors_own_id_does_not_make_duplicates(read, count):
    sites = "site,x,y\n" + "".join(f"s{n},{n},0\n" for n in range(count))
    rows = "site,id,time,value\n" + "".join(f"s{n},{n},2026-03-04,1\n" for n in range(count)) * 5
    assert {each.id for each in read(rows, sites=sites)} == {None}


def test_line_protocol_in_a_file(read):
    mapping = ("input.format=line", "input.site=tags.s", "input.value=fields.n")
    assert read("# dump\nm,s=a n=94i 1772582400000000000\n", *mapping) == READINGS[:1]


@pytest.mark.parametrize("name", ["auckland", "dosenet", "flu", "stuk"])
def test_every_row_of_a_real_set_is_a_reading(real_data, name):
    path, network = (
        real_data / name / "readings.csv",
        load_network(real_data / name / "network.toml"),
    )
    values = [float(line.split(",")[2]) for line in path.read_text().splitlines()[1:]]
    assert [result.value for _, result in read_readings(path, network)] == values
