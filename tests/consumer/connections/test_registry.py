"""The registry's client, and which of its answers mean a wait and which a rejection."""

import gzip
import json
import random
from base64 import b64encode
from types import SimpleNamespace

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.error import SchemaRegistryError

from consumer.connections.registry import PREFIX, Registry, RegistryDownError
from consumer.connections.registry_supply import MISSES_IN_BATCH, PATIENCE_SECONDS, SchemaSupply
from consumer.ingest.decoder import Decoder
from consumer.ingest.network import load_network
from schemas.errors import UserError
from schemas.messages.reading import Reason
from tests.consumer.connections.certificates import server_context
from tests.consumer.connections.registries import StandInRegistry, avro_writer
from tests.consumer.ingest.encoded import avro, framed, record
from tests.consumer.service.rig import reading
from tests.servers import in_process

PLAIN = record(site="string", time="long", value="long")
MESSAGE = avro(PLAIN, {"site": "a", "time": 1772366400, "value": 42})
UNKNOWN = Reason.UNKNOWN_SCHEMA


def entry(doc="", *subjects):
    references = [{"name": each, "subject": each, "version": 1} for each in subjects]
    return {"schema": json.dumps(PLAIN | {"doc": doc}), "references": references}


@pytest.fixture
def registry():
    with StandInRegistry() as server:
        server.add("first", entry())
        yield server


@pytest.fixture
def clock():
    return SimpleNamespace(now=0.0)


@pytest.fixture
def read(network, registry, clock):
    """Fetches for one batch with these schema ids, and gives each record's value or reason."""
    network = load_network(network.path, ["input.format=avro"])
    supply = SchemaSupply(network, Registry(registry.url), lambda: clock.now)
    decode = Decoder(network).decode

    def read(*ids, pack=bytes):
        records = [SimpleNamespace(key=None, value=pack(framed(each, MESSAGE))) for each in ids]
        supply.fetch(records)
        results = [decode(each.value, None, None)[0] for each in records]
        return [getattr(each, "reason", None) or each.value for each in results]

    return read


def only(number, answer):
    return lambda path: answer if path.startswith(f"/schemas/ids/{number}?") else None


def test_confluents_client_takes_the_stand_in_for_a_registry(registry):
    value = avro_writer(registry.url, "t", 2)(reading(0, "b", 7))
    client = SchemaRegistryClient({"url": registry.url})
    found = AvroDeserializer(client)(value)
    assert (found["place"], found["value"]) == ({"id": "b"}, 7)
    with pytest.raises(SchemaRegistryError, match="40403"):
        client.get_schema(99)


def test_a_schema_is_fetched_once_and_then_outlasts_an_outage(read, registry):
    assert read(1, 1, pack=gzip.compress) == [42, 42]
    registry.fault = lambda path: "drop"
    assert read(1) == [42]
    assert len(registry.asked) == 1


def test_an_unknown_id_is_rejected_until_it_is_given_out(read, registry):
    assert read(1, 2, 0, 2**32 - 1) == [42, UNKNOWN, UNKNOWN, UNKNOWN]
    registry.add("second", entry("second"))
    assert read(2) == [42]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("drop", "does not answer"),
        ((500, {"error_code": 50001}), "is out of order"),
        ((429, b""), "is out of order"),
        ((401, b""), "refuses our login"),
        ((403, b""), "refuses our login"),
        ((404, b"<html>No upstream</html>"), "check the path"),
        ((404, {"error_code": 404}), "check the path"),
        ((302, b""), "check the path"),
        ((200, b"<html>Sign in</html>"), "does not answer as a registry"),
    ],
)
def test_a_registry_in_trouble_is_a_wait_however_long(read, registry, clock, answer, words):
    registry.fault = lambda path: answer
    for _ in range(3):
        with pytest.raises(RegistryDownError, match=words):
            read(1)
        clock.now += 10 * PATIENCE_SECONDS
    assert "/elsewhere" not in registry.asked
    registry.fault = lambda path: None
    assert read(1) == [42]


@pytest.mark.parametrize("answer", [(500, b""), "drop"])
def test_an_id_that_alone_keeps_failing_is_given_up(read, registry, clock, answer):
    registry.add("second", entry("second"))
    registry.fault = only(2, answer)
    for clock.now in (0, PATIENCE_SECONDS - 1):
        with pytest.raises(RegistryDownError):
            read(1, 2)
    clock.now, asked = PATIENCE_SECONDS, []
    for _ in range(2):
        assert read(1, 2) == [42, UNKNOWN]
        asked.append(len(registry.asked))
    assert asked[0] == asked[1]
    clock.now += PATIENCE_SECONDS
    assert read(2) == [UNKNOWN]
    registry.fault, clock.now = only(0, None), clock.now + PATIENCE_SECONDS
    assert read(2) == [42]


def test_an_outage_does_not_count_against_an_id(read, registry, clock):
    for registry.fault in (only(1, "drop"), lambda path: "drop", only(1, "drop")):
        with pytest.raises(RegistryDownError):
            read(1)
        clock.now += PATIENCE_SECONDS


def test_another_teams_schema_is_no_wait(read, registry):
    registry.fault = only(2, (403, b""))
    assert read(1, 1, 2) == [42, 42, UNKNOWN]


@pytest.mark.parametrize(
    "flood", [range(10**4, 12_000), random.Random(0).sample(range(2**32), 2000)]
)
def test_a_flood_of_unknown_ids_costs_few_requests_and_hides_no_schema(read, registry, flood):
    registry.schemas |= {2: entry("next"), 900_000: entry("far")}
    ids = (*flood, 1, 2, 900_000, 900_000)
    assert read(*ids) == [UNKNOWN] * 2000 + [42] * 4
    assert len(registry.asked) == MISSES_IN_BATCH + 3


def test_a_flood_that_repeats_cannot_hide_a_schema_for_good(read, registry):
    registry.schemas[50] = entry("behind the flood")
    assert [read(*range(2, 50), *range(2, 50), 50)[-1] for _ in range(8)][-1] == 42


def test_references_come_deepest_first_and_once(registry):
    registry.add("a b/c", entry("left", "first"))
    registry.add("right", entry("right", "first", "right"))
    number = registry.add("top", entry("top", "a b/c", "right"))
    schema = Registry(registry.url).schema(number)
    assert [name for name, _ in schema.references] == ["first", "a b/c", "right"]


def test_a_hostile_schema_is_rejected_and_spares_the_others(read, registry):
    for link in range(101):
        chain = registry.add(f"link{link}", entry("", f"link{link - 1}" if link else "first"))
    large, huge = (registry.add("big", entry("x" * size)) for size in (2**20, 2**23))
    lost = registry.add("lost", entry("", "nowhere"))
    assert read(chain, large, huge, lost, 1) == [*[Reason.TOO_LARGE] * 3, UNKNOWN, 42]


def test_the_next_address_is_tried(registry, closed_port):
    client = Registry(f"http://{closed_port}, {registry.url}/")
    assert client.schema(1).kind == "AVRO"
    assert client.name.endswith(registry.url.removeprefix("http://"))


def test_logins(registry, tmp_path):
    registry.login = "Basic " + b64encode(b"key:p@ss/1").decode()
    assert Registry(registry.url.replace("//", "//key:p%40ss%2F1@"), {}).schema(1).text
    (secret := tmp_path / "secret").write_text("stale\n")
    variables = {f"{PREFIX}_USERNAME": "key", f"{PREFIX}_PASSWORD_FILE": str(secret)}
    client = Registry(registry.url.replace("//", "//user:hidden@"), variables)
    with pytest.raises(RegistryDownError, match="refuses our login") as refused:
        client.schema(1)
    assert "stale" not in str(refused.value)
    assert "hidden" not in str(refused.value)
    secret.unlink()
    with pytest.raises(RegistryDownError, match="cannot be logged in to"):
        client.schema(1)
    secret.write_text("p@ss/1\n")
    assert client.schema(1).text
    registry.login = "Bearer t0ken"
    assert Registry(registry.url, {f"{PREFIX}_TOKEN": "t0ken"}).schema(1).text


def test_tls(authority):
    trust = {f"{PREFIX}_SSL_CAFILE": str(authority.file)}
    identity = {f"{PREFIX}_SSL_CERTFILE": str(authority.issue("registry-client"))}
    with StandInRegistry(server_context(authority)) as server:
        server.add("first", entry())
        assert Registry(server.url, trust | identity).schema(1).text
        with pytest.raises(RegistryDownError, match=f"not trusted.*{PREFIX}_SSL_CAFILE"):
            Registry(server.url, identity).schema(1)
        with pytest.raises(RegistryDownError):
            Registry(server.url, trust).schema(1)


@pytest.mark.parametrize(
    ("scheme", "key", "words"),
    [
        ("", "TOKEN", "must be a URL"),
        ("ftp://", "TOKEN", "must be a URL"),
        ("http://", "PASWORD", f"did you mean {PREFIX}_PASSWORD"),
        ("http://", "PASSWORD", f"needs {PREFIX}_USERNAME"),
        ("http://", "SSL_CAFILE", "needs an https:// address"),
    ],
)
def test_a_mistake_in_the_variables(closed_port, scheme, key, words):
    with pytest.raises(UserError, match=words) as refused:
        Registry(scheme + closed_port, {f"{PREFIX}_{key}": "s3cret"})
    assert "s3cret" not in str(refused.value)


def test_check_tries_the_registry(network, registry):
    check = ("check", network.path, "--set", "input.format=avro")
    assert f"not checked: {PREFIX} is not set" in in_process({}, *check).stdout
    assert "The schema registry at 127" in in_process({PREFIX: registry.url}, *check).stdout
    with pytest.raises(UserError, match="check the path"):
        in_process({PREFIX: f"{registry.url}/apis"}, *check)
    registry.login = "Bearer t0ken"
    with pytest.raises(UserError, match="refuses our login"):
        in_process({PREFIX: registry.url}, *check)
