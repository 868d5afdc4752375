"""Small files that release 0.1.0 misread, refused, or gave poor settings."""

import shutil
from pathlib import Path

import pytest

from consumer.ingest.files import read_readings
from consumer.ingest.network import load_network
from schemas.errors import UserError
from tests.consumer.ingest.drafting import Drafted

CASES = Path(__file__).parents[2] / "data" / "cases"


@pytest.fixture
def init(tmp_path):
    def init(case, *overrides):
        files = [CASES / case / name for name in ("sites.csv", "readings.csv")]
        return Drafted(tmp_path, [file for file in files if file.exists()], *overrides)

    return init


def values(drafted):
    return [value for *_, value in drafted.read()]


def written(case):
    """The last cell of each row."""
    rows = (CASES / case / "readings.csv").read_text().splitlines()[1:]
    return [float(row.rpartition(",")[2]) for row in rows]


def test_several_parameters(init):
    with pytest.raises(UserError, match=r"differ in 'parameter' .*input\.where"):
        init("several-parameters")
    with pytest.raises(UserError, match=r"input\.where .*'paramter'.*did you mean 'parameter'"):
        init("several-parameters", "input.where.paramter=pm25")
    with pytest.raises(UserError, match=r"input\.where .*'kind'.*did you mean 'parameter'"):
        init("several-parameters", "input.where.kind=pm25")
    assert values(init("several-parameters", "input.where.parameter=pm25")) == [12.1, 12.2, 12.3]


def test_a_gap_code_among_negatives(init):
    drafted = init("gap-code-among-negatives")
    assert values(drafted) == [1.5, -0.4, 0.8, 2.1, -1.2]
    assert "-999 in 1 reading" in drafted.said


@pytest.mark.parametrize("case", ["y-coordinate-as-value", "count-beside-mean"])
def test_the_value_is_what_was_measured(init, case):
    assert values(init(case)) == [12.1, 12.2, 12.3]


def test_three_decimals(init):
    with pytest.raises(UserError, match=r"input\.files\.decimal"):
        init("three-decimals")
    assert values(init("three-decimals", "input.files.decimal=,")) == [12.345, 11.908, 12.671]
    assert values(init("three-decimals", "input.files.decimal=.")) == [12345, 11908, 12671]


@pytest.mark.parametrize("case", ["yyyymmddhh", "clock-column-ignored"])
def test_hours(init, case):
    assert init(case).read()[:3] == [("a", f"2026-03-02T0{n}:00", 40 + n) for n in range(3)]


def test_hours_that_end(init):
    assert init("hour-ending", "window.period=1d").sums == {"2026-03-02": [240]}


def test_joined_exports(init):
    assert list(init("joined-exports").sums.values()) == [[1000, 10], [1001, 11], [1002, 12]]


def test_quality_flags(init):
    drafted = init("qc-flag")
    assert [site for site, time, _ in drafted.read() if time.startswith("2026-03-09")] == ["b", "c"]
    assert len(drafted.read()) == 35
    assert "'qc_flag' marks 1 row as 'invalid'" in drafted.said


def test_months(init):
    starts = [f"{year}-{month:02}-01" for year in range(2015, 2025) for month in range(1, 13)]
    expected = {start: [value] for start, value in zip(starts, written("monthly"), strict=True)}
    assert init("monthly").sums == expected


def test_coordinates_in_the_readings(init, tmp_path):
    drafted = init("coordinates-in-readings")
    assert (tmp_path / "sites.csv").read_text() == "site,lat,lon\na,50,8\nb,50.1,8\n"
    assert drafted.sums == {"2026-03-01": [5, 13], "2026-03-02": [16, 7]}


def test_dates_as_columns(init):
    assert init("dates-as-columns").sums == {"2026-03-02": [4], "2026-03-03": [5]}


def test_hours_as_columns(init):
    expected = {}
    for row in (CASES / "hours-as-columns" / "readings.csv").read_text().splitlines()[1:]:
        _, date, *hours = row.split(",")
        expected.setdefault(date, []).append(sum(map(int, hours)))
    assert init("hours-as-columns").sums == expected


def test_mmwr_weeks(init):
    sums = init("mmwr").sums
    assert (len(sums), sums["2023-12-31"], sums["2024-03-31"]) == (14, [40, 30, 39], [55, 30, 25])


def test_an_id_beside_a_location(init):
    assert init("id-and-location").read() == [("a", "2026-03-02T00:00", 4)]


@pytest.mark.parametrize("overrides", [(), ("input.files.columns.value=casi",)])
def test_rows_shorter_than_their_header(init, overrides):
    assert init("short-rows-no-header", *overrides).sums["2026-03-01"] == [14, 9, 6]


def test_seasons(init):
    drafted = init("seasons-dropped")
    assert sum(map(sum, drafted.sums.values())) == sum(written("seasons-dropped"))
    assert not drafted.left_out.report()


def test_a_chatty_site(init):
    assert init("chatty-site-sets-period").settings.window.period == "1d"


def test_negative_whole_numbers(init):
    drafted = init("negatives-called-counts")
    assert (drafted.settings.model.family, min(values(drafted))) == ("gaussian", -8)


def test_a_population_leaves_counts_as_counts(init):
    drafted = init("population-changes-family", "input.sensitivity=population")
    assert drafted.settings.model.family == "poisson"


def test_one_zero_among_gamma_readings(init):
    drafted = init("zero-breaks-gamma-dispersion", "model.family=gamma")
    assert drafted.settings.model.dispersion == pytest.approx(0.94, abs=0.05)
    assert "1 rejected (bad_value) at line 29: the value is 0" in drafted.said


def test_readings_below_a_limit(init):
    drafted = init("below-limit")
    results = read_readings(drafted.draft.readings, drafted.network)
    assert [(line, each.value) for line, each in results if each.below] == [(23, 0.5), (33, 0.5)]
    assert drafted.settings.model.family == "skewed"


@pytest.mark.parametrize(
    ("case", "warning"),
    [
        ("several-parameters", "input.where"),
        ("gap-code-among-negatives", "add [-999] to input.files.missing"),
        ("count-beside-mean", 'input.files.columns.value to "mean"'),
        ("qc-flag", 'input.files.drop = { "qc_flag" = ["invalid"] }'),
        ("mmwr", 'window.week_start = "sunday"'),
        ("three-decimals", "input.files.decimal"),
    ],
)
def test_a_network_written_by_hand_gets_a_warning(write, tmp_path, caplog, case, warning):
    shutil.copy(CASES / case / "sites.csv", tmp_path)
    model = "" if case == "three-decimals" else 'model = { family = "gaussian", dispersion = 1 }'
    network = write("n.toml", f'name = "n"\nsites = "sites.csv"\nwindow.period = "1w"\n{model}')
    assert list(read_readings(CASES / case / "readings.csv", load_network(network)))
    assert [warning in message for message in caplog.messages] == [True]
