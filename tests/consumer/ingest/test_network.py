from datetime import date

import pytest

from consumer.ingest.network import load_network
from schemas.errors import UserError
from schemas.network import beside


def test_name_and_sites_are_enough(network_with, tmp_path):
    network = network_with()
    assert (network.name, network.sites.ids) == ("test", ("a", "b", "007"))
    assert network.topics.readings == "test.readings"
    assert network.topics.maps == "test.maps"
    assert beside(network.path, "maps/points.csv") == tmp_path / "maps" / "points.csv"


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("filter.engine=moment", "moment"),
        ('filter.engine="moment"', "moment"),
        ("filter.seed = 3", 3),
        ("filter.samples=40", 40),
        ("filter.samples=40,50", (40, 50)),
        ("name=2026", "2026"),
        ("model.covariates=trend", ("trend",)),
        ("model.covariates=intercept, site:weekday", ("intercept", "site:weekday")),
        ('model.covariates=["intercept", "trend"]', ("intercept", "trend")),
        ("model.covariates=[intercept,trend]", ("intercept", "trend")),
        ("model.covariates=[]", ()),
        ("model.source=-1.5,2", (-1.5, 2.0)),
        ("model.range.points=7", 7),
        ("window.start=2026-03-01", date(2026, 3, 1)),
        ("window.period=", "1d"),
    ],
)
def test_overrides(network_with, override, expected):
    value = network_with(override, toml='[window]\nperiod = "1h"').settings
    for step in override.partition("=")[0].strip().split("."):
        value = getattr(value, step)
    assert value == expected


def test_an_override_leaves_its_neighbours(network_with):
    toml = "[model]\nrange = { min = 1, max = 2 }"
    grid = network_with("model.range.max=5", toml=toml).settings.model.range
    assert (grid.min, grid.max) == (1, 5)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[filter]\nsead = 1", "line 4: unknown key 'filter.sead'; did you mean filter.seed?"),
        ("[windows]", "line 3: unknown key 'windows'; did you mean window?"),
        ('[model]\nengine = "moment"', "line 4: unknown key 'model.engine'; did you mean filter."),
        ("[model]\nrange = { mni = 1 }", "line 4: unknown key 'model.range.mni'; did you mean"),
        ("[filter]\nzzz = 1", "the keys here are 'engine', "),
        ('kafka = "localhost:9092"', "FIELDWATCH_KAFKA"),
        ('[filter]\n\nseed = "1"', "line 5: filter.seed is '1', but must be a whole number"),
        ("[filter]\nsweeps = 0", "filter.sweeps is 0, but must be a whole number (at least 1)"),
        ('[model]\nfamily = "normal"', "must be one of 'binomial', 'gamma', 'gaussian', 'poisson'"),
        ("[model]\ncovariates = [1]", "line 4: model.covariates[0] is 1, but must be text"),
        ("[model]\nsource = [1]", "must be a list of 2 items"),
        ("[model.prior]\na0 = nan", "line 4: model.prior.a0 must be a finite number"),
        ('[window]\nidle = "1m"\ngrace = "soon"', "line 5: window.grace: 'soon' is not a duration"),
        ("[window]\nperiod = 1d", "line 4: 'period = 1d' is not valid TOML"),
        ("[window]\nperiod = \u201c1d\u201d", "curly quotes"),
        ('[topics]\nreadings = "a b"', "topics.readings: 'a b' cannot name a Kafka topic"),
        ('[topics]\nestimates = "test.readings"', "topics.readings and topics.estimates are both"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_mend(network_with, toml, message):
    with pytest.raises(UserError, match=r"network\.toml") as error:
        network_with(toml=toml)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("filter.sead=1", "with --set: unknown key 'filter.sead'; did you mean filter.seed?"),
        ("filter.seed=one", "with --set: filter.seed is 'one'"),
        ("filter.seed", "write KEY=VALUE"),
        ("name=my network", "as it names Kafka topics"),
        ("name=", 'name is missing; add name = "my-network"'),
        ("name.first=x", "name is a map"),
        ("sites=elsewhere.csv", "there is no file"),
        pytest.param("sites=" + "s" * 300, "name too long", id="sites=sss..."),
    ],
)
def test_a_mistaken_override(network_with, override, message):
    with pytest.raises(UserError) as error:
        network_with(override)
    assert message in str(error.value)


def test_a_missing_file(tmp_path):
    with pytest.raises(UserError, match=r"absent\.toml.*No such file"):
        load_network(tmp_path / "absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "path", [r"'Messnetz Süd\new.csv'", r'"Messnetz Süd\\new.csv"', r'"Messnetz Süd\new.csv"']
)
def test_a_file_saved_on_windows(write, tmp_path, encoding, path):
    (tmp_path / "Messnetz Süd").mkdir()
    write("Messnetz Süd/new.csv", "site,x,y\na,0,0\n")
    text = f'# Zähler\r\nname\xa0= "test"\r\nsites = {path}\r\n'
    assert load_network(write("network.toml", text.encode(encoding))).sites.ids == ("a",)
