"""What the audit doubts, and what it must not."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from consumer.ingest.files import reader_of
from consumer.ingest.files.audit import twins
from tests.consumer.ingest.writers import csv, zipped

GAUSSIAN = ("model.family=gaussian", "model.dispersion=1")
TEMPERATURES = [round(random.Random(n).gauss(8, 12), 1) for n in range(300)]
PRESSURES = [round(1000 + each, 1) for each in TEMPERATURES]
COUNTS = [int(random.Random(n).lognormvariate(3, 1.5)) for n in range(300)]


def hour(number):
    return datetime(2026, 3, 2, tzinfo=UTC) + timedelta(hours=number)


@pytest.fixture
def doubts(write, network_with):
    def doubts(content, *overrides):
        with reader_of(write("r", content), network_with(*GAUSSIAN, *overrides)) as reader:
            assert list(reader)
            return reader.doubts()

    return doubts


def series(values, heading="note", cells=("",)):
    rows = [("a", hour(n), value, cells[n % len(cells)]) for n, value in enumerate(values)]
    return csv(("site", "time", "value", heading), rows)


@pytest.mark.parametrize(
    ("values", "added", "codes"),
    [
        (TEMPERATURES, [9999.9], [9999.9]),
        (TEMPERATURES, [-99.99], [-99.99]),
        (TEMPERATURES, [-999, 999.9, 1e6], [-999, 999.9]),
        (TEMPERATURES, [6553.5] * 3, [6553.5]),
        (PRESSURES, [0] * 3, [0]),
        (COUNTS, [-1] * 20, [-1]),
        (COUNTS, [-999], [-999]),
        (TEMPERATURES, [-9, -1, 99, 1e6], []),
        (PRESSURES, [999, 999.9] * 3, []),
        (COUNTS, [999, 99] * 3, []),
        ([41000 + n for n in range(99)], [0] * 5, []),
        ([0, 1, 2, 1, 0] * 9, [99], []),
    ],
)
def test_codes_for_gaps(doubts, values, added, codes):
    found = doubts(series(values + added))
    assert [doubt.settled["input.files.missing"] for doubt in found] == [codes] * bool(codes)
    assert not doubts(series(values + added), "input.files.trust=value")


@pytest.mark.parametrize(
    ("heading", "cells", "dropped"),
    [
        ("QC", ("ok", "ok", "Bad"), ["bad"]),
        ("remark", ("", "Invalid"), ["invalid"]),
        ("is_valid", ("TRUE", "FALSE"), ["false"]),
        ("Validity", (1, 1, -1), ["-1"]),
        ("flag", ("", "", "M"), "ask"),
        ("units", ("ppm", "ppb"), "ask"),
        ("quality", ("verified", "provisional"), None),
        ("Air Quality", ("good", "bad"), None),
        ("weather", ("good", "bad"), None),
        ("flag", ("A",), None),
    ],
)
def test_columns_that_are_not_used(doubts, heading, cells, dropped):
    content = series(TEMPERATURES, heading, cells)
    expected = {None: [], "ask": [{}]}.get(str(dropped) if dropped else None)
    expected = [{"input.files.drop": {heading: dropped}}] if expected is None else expected
    assert [doubt.settled for doubt in doubts(content)] == expected
    assert not doubts(content, f'input.files.trust=["{heading}"]')


@pytest.mark.parametrize("first", [0, 2000])
def test_quantities_are_found_however_the_rows_are_sorted(doubts, monkeypatch, first):
    monkeypatch.setattr(twins, "_KEPT", 200)
    rows = [("a", hour(n), 1, "cars") for n in range(3000)]
    rows += [("a", hour(n), 2, "bikes") for n in range(first, first + 1000)]
    (doubt,) = doubts(csv(("site", "time", "value", "mode"), rows))
    assert "differ in 'mode' ('cars', 'bikes')" in doubt.problem


@pytest.mark.parametrize(("heading", "cell"), [("POC", lambda n: n % 2), ("row", lambda n: n)])
def test_two_samples_of_one_thing_are_no_doubt(doubts, heading, cell):
    rows = [("a", hour(n // 2), value, cell(n)) for n, value in enumerate(TEMPERATURES)]
    assert not doubts(csv(("site", "time", "value", heading), rows))


def test_files_that_overlap(doubts):
    first = series(TEMPERATURES)
    (doubt,) = doubts(zipped({"1.csv": first, "2.csv": series(TEMPERATURES[:50])}))
    assert doubt.settled == {"input.deduplicate": "site-time"}
    quantities = zipped({"air.csv": first, "pressure.csv": series(PRESSURES)})
    (doubt,) = doubts(quantities)
    assert (doubt.settled, "input.files.only" in doubt.fix) == ({}, True)
    assert not doubts(quantities, "input.files.only=air")


def test_files_with_values_of_different_names(doubts):
    members = {"1": "site,time,no2\na,2026-03-02,1", "2": "site,time,o3\na,2026-03-03,1"}
    assert ["headed 'no2', 'o3'" in doubt.problem for doubt in doubts(zipped(members))] == [True]


@pytest.mark.parametrize(
    ("time", "year"), [("2603021200", 2052), ("26030212", 1970), ("2569-03-02", 2569)]
)
def test_dates_that_cannot_be_believed(doubts, time, year):
    (doubt,) = doubts(f"site,time,value\na,{time},1")
    assert f"in 'time' fall around the year {year}" in doubt.problem


def test_a_count_beside_other_numbers(doubts):
    def settled(heading, counts):
        rows = [("a", hour(n), *pair) for n, pair in enumerate(zip(counts, PRESSURES, strict=True))]
        return [doubt.settled for doubt in doubts(csv(("site", "time", "count", heading), rows))]

    assert settled("hPa", [24] * 290 + [23] * 10) == [{"input.files.columns.value": "hPa"}]
    assert settled("mean", COUNTS) == [{}]
    assert settled("hPa", COUNTS) == settled("hPa", [0] * 299 + [1]) == []
