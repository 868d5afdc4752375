import numpy as np
import pytest

from consumer.ingest.files import sites as sites_module
from consumer.ingest.files.sites import read_sites
from schemas.errors import UserError
from schemas.settings.files import FileSettings
from schemas.settings.input import InputSettings

CLEAN = "site,lat,lon,height_m\n007,-36.843,174.75,12.5\nb,-36.5,174.125,3\n"
ROWS = CLEAN.partition("\n")[2]

FORMS = {
    "clean": CLEAN,
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "common names": " Station ID ,Latitude (deg),LNG,Height M\n" + ROWS,
    "title and total": f"Our sites, 2026\n,,,\n{CLEAN}Total,-73.3,348.9,15.5\n",
    "units": "site,lat,lon,height_m\n,deg,deg,m\n" + ROWS,
    "index": ",site,lat,lon,height_m\n0,007,-36.843,174.75,12.5\n1, b ,-36.5,174.125,3\n",
    "hemispheres": CLEAN.replace("-36.843", "36.843°S").replace("174.125", "174°7'30''E"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_sites(write, form):
    sites = read_sites(write("sites.csv", FORMS[form]))
    assert (sites.ids, sites.on_globe) == (("007", "b"), True)
    assert sites.coordinates.tolist() == [[-36.843, 174.75], [-36.5, 174.125]]
    assert sites.columns.numbers("height_m").tolist() == [12.5, 3]


NAMES = {
    "cp1252": ("Zürich Höngg", "São João", "Växjö", "Hämeenkylä", "L\u2019Haÿ"),
    "cp1250": ("Łódź Widzew", "Białystok", "Wrocław", "Gdańsk Śródmieście"),
    "cp1251": ("Москва", "Нижний Новгород", "Тверь", "Казань"),
    "cp1253": ("Αθήνα", "Θεσσαλονίκη", "Πάτρα", "Ηράκλειο"),
    "mac_roman": ("Zürich", "Genève", "Neuchâtel"),
    "cp932": ("福島市役所", "郡山駅前", "いわき", "会津若松"),
    "gbk": ("北京东城", "上海浦东", "广州天河", "深圳南山"),
    "cp949": ("서울 강남", "부산 해운대", "대구", "인천"),
}


@pytest.mark.parametrize("page", NAMES)
def test_a_guessed_code_page_comes_with_a_warning(write, caplog, page):
    path = write("s.csv", ("site,x,y\n" + "".join(f"{n},0,0\n" for n in NAMES[page])).encode(page))
    declared = InputSettings(files=FileSettings(encoding=page))
    assert read_sites(path, declared).ids == NAMES[page]
    assert not caplog.text
    assert read_sites(path).ids == NAMES[page]
    assert "input.files.encoding" in caplog.text


def test_one_stray_byte_in_utf8(write):
    path = write("s.csv", "site,x,y\nZürich,0,0\n".encode() + "Genève,1,1\n".encode("cp1252"))
    assert read_sites(path).ids == ("Zürich", "Genève")


def test_text_pasted_from_elsewhere(write):
    content = 'site,x,y,name\nQueen\xa0St,0,0,"\x1b[32mQueen\tStreet\x1b[0m\nnorth"\n'
    sites = read_sites(write("s.csv", content))
    assert (sites.ids, sites.names) == (("Queen St",), ("Queen Street north",))


def test_columns_may_hold_gaps_and_truths(write):
    sites = read_sites(write("s.csv", "site,x,y,limit,urban\na,0,0,NA,yes\nb,1,1,2,FALSE\n"))
    np.testing.assert_equal(sites.columns.numbers("limit", allow_missing=True), [np.nan, 2])
    assert sites.columns.numbers("urban").tolist() == [1, 0]
    with pytest.raises(UserError, match="line 2: 'limit' is 'NA'; write a number"):
        sites.columns.numbers("limit")
    with pytest.raises(UserError, match="no column for 'rural' among 'site', 'x'"):
        sites.columns.numbers("rural")


def test_targets_need_no_ids(write):
    assert read_sites(write("t.csv", "x,y\n0,0\n1,1\n"), require_ids=False).ids == ("1", "2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,north,east\na,1,2\n", "name them lat and lon, or x and y"),
        ("lat,lon\n1,2\n", "no column for the ids"),
        ("site,x,y\n", "nothing below the header"),
        (CLEAN + "b,0,0,0\n", "line 4: site 'b' is on line 3 too"),
        (CLEAN + ",0,0,0\n", "line 4: give the site an id"),
        (CLEAN + "c,,0,0\n", "line 4: 'lat' is empty"),
        (CLEAN + "c,inf,0,0\n", "line 4: 'lat' is 'inf'"),
        (CLEAN + "c,174,-36,0\n", "line 4: latitude 174, longitude -36 is off the globe; are they"),
        (CLEAN + "Quay, lower,0,0,0\n", "line 4: the row has 5 cells"),
        ("site;x;y\na;1,234;5\n", "input.files.decimal"),
    ],
)
def test_a_mistake(write, content, message):
    with pytest.raises(UserError, match=r"sites\.csv") as error:
        read_sites(write("sites.csv", content))
    assert message in str(error.value)


def test_too_many_sites(write, monkeypatch):
    monkeypatch.setattr(sites_module, "SITES", 1)
    with pytest.raises(UserError, match="over 1 rows"):
        read_sites(write("sites.csv", CLEAN))
