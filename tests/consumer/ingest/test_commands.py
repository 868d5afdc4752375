"""`fieldwatch init` and `fieldwatch check`."""

import tomllib
import uuid
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec import structs
from typer.testing import CliRunner

from consumer.cli import build_app
from consumer.ingest.network import load_network
from schemas.errors import UserError

SITES = "site,lat,lon\na,48.2,16.4\nb,48.3,16.3\n"


@pytest.fixture
def fieldwatch(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FIELDWATCH_KAFKA", raising=False)
    monkeypatch.delenv("FIELDWATCH_REDIS", raising=False)
    write("vienna sites.csv", SITES)
    return lambda *arguments: CliRunner().invoke(build_app(), arguments, catch_exceptions=False)


@pytest.fixture
def init(fieldwatch, write, tmp_path):
    """The settings drafted for `value(generator, step)` at each site every `hours`."""

    def init(value, *flags, hours=24, steps=90, zone="UTC"):
        generator = np.random.default_rng(1)
        start = datetime(2026, 3, 2, tzinfo=ZoneInfo(zone))
        rows = [
            f"{site},{(start + timedelta(hours=hours * step)).isoformat()},{value(generator, step)}"
            for step in range(steps)
            for site in "ab"
        ]
        write("r.csv", "\n".join(["site,time,value", *rows]))
        fieldwatch("init", "vienna sites.csv", "r.csv", "--force", "--quick", *flags)
        return load_network(tmp_path / "network.toml").settings

    return init


def counts(generator, step):
    return generator.poisson(50)


def test_init_from_sites_alone(fieldwatch, tmp_path):
    (tmp_path / "conf").mkdir()
    printed = fieldwatch("init", "vienna sites.csv", "-o", "conf/n.toml").stdout
    assert printed == (tmp_path / "conf" / "n.toml").read_text()
    assert tomllib.loads(printed) == {
        "name": "vienna",
        "sites": "../vienna sites.csv",
        "window": {"period": "1d", "timezone": "UTC"},
        "model": {"family": "poisson", "covariates": ["intercept", "site"], "noise": "robust"},
        "filter": {"engine": "moment"},
    }
    with pytest.raises(UserError, match="add --force"):
        fieldwatch("init", "vienna sites.csv", "-o", "conf/n.toml")


@pytest.mark.parametrize(
    ("hours", "steps", "period"),
    [(1, 400, "1d"), (1, 48, "1h"), (24, 3, "1d"), (168, 20, "1w"), (72, 20, "3d"), (1, 1, "1d")],
)
def test_init_finds_the_period(init, hours, steps, period):
    assert init(counts, hours=hours, steps=steps).window.period == period


@pytest.mark.parametrize("zone", ["Europe/Vienna", "UTC", "Etc/GMT-1"])
def test_init_finds_the_zone(init, zone):
    assert init(counts, zone=zone).window.timezone == zone


def test_init_says_when_the_zone_is_unknown(fieldwatch, write, caplog):
    write("r.csv", "site,time,value\na,2026-03-04 12:00,1\n")
    fieldwatch("init", "vienna sites.csv", "r.csv", "-o-", "--set=window.timezone=UTC")
    assert not caplog.text
    fieldwatch("init", "vienna sites.csv", "r.csv", "-o-")
    assert "--set window.timezone=Europe/Vienna" in caplog.text


def test_init_finds_the_family_and_its_dispersion(init):
    gamma = init(lambda generator, _: generator.gamma(100, 0.002), steps=300).model
    assert (gamma.family, gamma.dispersion) == ("gamma", pytest.approx(0.01, rel=0.25))
    gaussian = init(lambda generator, _: generator.normal(0, 2), steps=300).model
    assert (gaussian.family, gaussian.dispersion) == ("gaussian", pytest.approx(4, rel=0.25))


def test_init_finds_only_the_cycles_that_are_there(init):
    def weekly(generator, step):
        return generator.poisson(30 if step % 7 > 4 else 50)

    def yearly(generator, step):
        return generator.poisson(50 + 20 * np.sin(step / 58))

    assert init(counts, steps=800).model.covariates == ("intercept", "site")
    assert init(weekly).model.covariates[2:] == ("weekday",)
    assert init(yearly, steps=800).model.covariates[2:] == ("season",)


def test_init_finds_counters_and_codes_for_gaps(init):
    assert init(lambda _, step: step % 50 * 7).input.kind == "counter"
    settings = init(lambda generator, step: counts(generator, step) if step % 9 else -999)
    assert (settings.input.files.missing, settings.model.family) == ((-999,), "poisson")


def test_init_keeps_what_it_is_told(fieldwatch, write, tmp_path):
    write("r.csv", 'site,time,value\na,03/04/2026,"1,234"\n')
    with pytest.raises(UserError, match=r"line 2: .*input\.date_order"):
        fieldwatch("init", "vienna sites.csv", "r.csv")
    with pytest.raises(UserError, match=r"with --set: .*did you mean input\.date_order"):
        fieldwatch("init", "vienna sites.csv", "--set", "input.date_ordr=dmy")
    assert not (tmp_path / "network.toml").exists()
    told = ("--set", "input.date_order=dmy", "--set", "filter.engine=particle")
    fieldwatch("init", "vienna sites.csv", "r.csv", *told)
    said = fieldwatch("check", "network.toml", "r.csv").stdout
    assert "line 2: site 'a', 2026-04-03T00:00:00+00:00, value 1234, exposure 1" in said
    assert "1 reading at 1 site" in said
    assert "none at 'b'" in said
    assert "Kafka was not checked" in said


@pytest.mark.parametrize("name", ["auckland", "dosenet", "flu", "stuk"])
def test_init_suits_a_real_set(fieldwatch, real_data, tmp_path, name):
    folder = real_data / name
    fieldwatch("init", str(folder / "sites.csv"), str(folder / "readings.csv"), "--quick")
    drafted, known = (load_network(each / "network.toml").settings for each in (tmp_path, folder))
    window = structs.replace(drafted.window, provisional=None, lateness=None)
    assert (window, drafted.model.family) == (known.window, known.model.family)
    assert set(drafted.model.covariates) - {"network:past"} == {*known.model.covariates, "site"}


def test_check_tries_messages(fieldwatch, network_with):
    network_with(toml='input.site = "kafka:key"')
    check = ("check", "network.toml", "--message", '{"time": "2020-03-01", "value": 3}')
    assert "site 'b', 2020-03-01T00:00:00" in fieldwatch(*check, "--key", "b").stdout
    said = fieldwatch(*check, "--key=b", "--message", '{"time":"2999-01-01","value":1}\x1b').stdout
    assert "\x1b" not in said
    said = fieldwatch(*check, "--key=b", "--message", '{"time":"2999-01-01","value":1}').stdout
    assert "rejected (future)" in said
    with pytest.raises(UserError, match="nothing that was tried gives a reading"):
        fieldwatch(*check)


def test_check_asks_the_engine(fieldwatch, network_with):
    network_with()
    with pytest.raises(UserError, match="moment"):
        fieldwatch("check", "network.toml", "--set", "model.noise=robust")


@pytest.mark.parametrize("targets", ["absent.csv", "r.csv"])
def test_only_commands_that_map_read_the_targets(fieldwatch, network_with, write, stack, targets):
    network_with(toml=f'maps.targets = "{targets}"\nfilter.engine = "moment"')
    write("r.csv", "site,time,value\na,2026-03-04,94\n")
    topic, live = f"t{uuid.uuid4().hex[:8]}", ("network.toml", "--kafka", stack.kafka)
    assert "sent 1" in fieldwatch("send", *live, "r.csv", f"--set=topics.readings={topic}").stderr
    said = fieldwatch("tail", *live, "--until-end", f"--set=topics.estimates={topic}").stderr
    assert "no messages after its end" in said
    assert '"y":94' in fieldwatch("replay", "network.toml", "r.csv").stdout
    for command in (("check", "network.toml"), ("replay", "network.toml", "r.csv", "--maps=m")):
        with pytest.raises(UserError, match=targets):
            fieldwatch(*command)


def test_check_minds_the_containers_memory(fieldwatch, network_with, write, monkeypatch):
    network_with()
    limits = [write("unlimited", "max\n"), write("limited", "1000\n")]
    monkeypatch.setattr("consumer.ingest.network._MEMORY_LIMITS", limits)
    with pytest.raises(UserError, match="memory"):
        fieldwatch("check", "network.toml")


def test_check_shows_live_records_and_commits_nothing(
    fieldwatch, network_with, stack, kafka, redis
):
    network_with()
    name = f"n{uuid.uuid4().hex[:8]}"
    with kafka.admin() as admin:
        admin.create_topics({f"{name}.readings": {"num_partitions": 1, "replication_factor": 1}})
        with closing(kafka.producer()) as producer:
            for value in (b"old", b'{"site": "a", "time": "2020-03-01", "value": 3}', b"\xc1"):
                producer.send(f"{name}.readings", value).get(60)
        before = admin.list_groups(), admin.list_topics(), redis.keys()
        servers = ("--kafka", stack.kafka, "--redis", stack.redis)
        said = fieldwatch("check", "network.toml", "--count=2", f"--set=name={name}", *servers)
        after = admin.list_groups(), admin.list_topics(), redis.keys()
    for earlier, later in zip(before, after, strict=True):
        assert all(each in earlier for each in later)
    for words in ("offset 1", "value 3, exposure 1", "rejected (undecodable)", "takes writes"):
        assert words in said.stdout
    assert "offset 0" not in said.stdout
