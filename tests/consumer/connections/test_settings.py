"""Connection settings, and what is said about bad ones."""

import os

import pytest

from consumer.connections.kafka import KafkaConnection
from consumer.connections.probe import peek
from consumer.connections.redis import RedisConnection
from consumer.connections.redis_url import RedisUrl
from consumer.connections.topics import ensure_topics
from schemas.errors import UserError
from tests.consumer.connections.refusals import assert_refused

URL = "SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL"
OAUTH = {
    "SASL_MECHANISM": "OAUTHBEARER",
    URL: "https://127.0.0.1:1/",
    "SASL_OAUTHBEARER_CLIENT_ID": "me",
    "SASL_OAUTHBEARER_CLIENT_SECRET": "s3cret",
}


def kafka_with(servers="127.0.0.1:1", **settings):
    return KafkaConnection(servers, {f"FIELDWATCH_KAFKA_{k}": str(v) for k, v in settings.items()})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"servers": "SASL_SSL://me:s3cret@127.0.0.1:9092"}, "must be HOST:PORT"),
        ({"servers": "127.0.0.1:99999"}, "must be HOST:PORT"),
        ({"SASL_PASWORD": "s3cret"}, "did you mean FIELDWATCH_KAFKA_SASL_PASSWORD"),
        ({"ISOLATION_LEVEL": "read_uncommitted"}, "must choose this itself"),
        ({"LINGER_MS": "s3cret"}, "LINGER_MS must be a whole number"),
        ({"CHECK_CRCS": "s3cret"}, "must be true or false"),
        ({"SASL_PASSWORD": "s3cret"}, "MECHANISM must be one of PLAIN, SCRAM-SHA-256"),
        ({"SASL_MECHANISM": "plain", "SASL_USERNAME": "me"}, "SASL_SSL needs .*PASSWORD_FILE"),
        ({"SASL_PASSWORD": "s3cret", "SECURITY_PROTOCOL": "SSL"}, "PASSWORD has no effect"),
        ({"SASL_MECHANISM": "oauthbearer"}, "OAUTHBEARER needs .*TOKEN_ENDPOINT_URL"),
        (OAUTH | {URL: "https://me:s3cret@127.0.0.1:1/"}, "URL must be https://HOST"),
        (OAUTH | {"SASL_OAUTHBEARER_EXTENSIONS": "s3cret"}, "must be NAME=VALUE"),
        (OAUTH | {"SASL_PASSWORD": "s3cret"}, "PASSWORD has no effect with .*=OAUTHBEARER"),
        ({"SASL_MECHANISM": "aws_msk_iam", "SECURITY_PROTOCOL": "sasl_plaintext"}, "=SASL_SSL"),
        ({"CLIENT_ID": "a", "CLIENT_ID_FILE": "b"}, "are both set"),
        ({"CLIENT_ID_FILE": "s3cret"}, "CLIENT_ID_FILE names a file that cannot be read"),
        ({"CLIENT_ID_FILE": "/dev/null"}, "names an empty file"),
        ({"SSL_KEYFILE": "-----BEGIN s3cret"}, "KEYFILE must be the path of a PEM file"),
        ({"SSL_CAFILE": __file__}, "is not a readable certificate"),
    ],
)
def test_a_bad_kafka_setting_is_named_and_its_value_is_not(settings, message):
    with pytest.raises(UserError, match=message) as raised:
        kafka_with(**settings)
    assert "s3cret" not in str(raised.value)


def test_a_locked_key_needs_its_password(authority):
    with pytest.raises(UserError, match="needs FIELDWATCH_KAFKA_SSL_PASSWORD"):
        kafka_with(SSL_CERTFILE=authority.issue("locked", password="s3cret"))


def test_the_variables_that_kubernetes_adds_are_not_settings():
    links = {"SERVICE_HOST": "x", "SERVICE_PORT": 1, "PORT": "x", "PORT_9092_TCP_ADDR": "x"}
    assert kafka_with(**links, HEADLESS_SERVICE_PORT_TLS=1).protocol == "PLAINTEXT"


def test_settings_reach_the_clients_that_have_them(stack):
    kafka = kafka_with(stack.kafka, LINGER_MS=7, COMPRESSION_TYPE="zstd", CLIENT_RACK="b")
    with kafka.producer(linger_ms=1) as producer, kafka.consumer() as consumer:
        assert (producer.config["linger_ms"], producer.config["compression_type"]) == (7, "zstd")
        assert consumer.config["client_rack"] == "b"


def test_a_broker_that_is_not_there(closed_port):
    kafka = kafka_with(closed_port, BOOTSTRAP_TIMEOUT_MS=300)
    with pytest.raises(UserError, match=f"^Kafka at {closed_port} does not answer; check"):
        peek(kafka, "topic", 1)


def test_a_service_that_finds_no_broker_exits_with_one_message(closed_port, network):
    environment = {
        **os.environ,
        "FIELDWATCH_KAFKA": closed_port,
        "FIELDWATCH_KAFKA_BOOTSTRAP_TIMEOUT_MS": "300",
        "FIELDWATCH_REDIS": f"redis://:s3cret@{closed_port}",
    }
    assert_refused(environment, network, f"Kafka at {closed_port} does not answer")


def test_peeking_gives_the_latest_records_and_leaves_no_group(kafka, network):
    topic = network.topics.readings
    assert peek(kafka, topic, 3) == []
    ensure_topics(kafka, network)
    with kafka.producer() as producer, kafka.admin() as admin:
        for number in range(500):
            producer.send(topic, b"%d" % number)
        producer.flush()
        groups = admin.list_groups()
        assert [record.value for record in peek(kafka, topic, 3)] == [b"497", b"498", b"499"]
        assert len(admin.list_groups()) <= len(groups)


@pytest.mark.parametrize(
    ("text", "address", "tls", "options"),
    [
        ("redis://cache", "cache:6379", False, {}),
        (
            "rediss://me:s3cret@[::1]:7/3?socket_timeout=2",
            "[::1]:7",
            True,
            {"db": 3, "socket_timeout": 2},
        ),
        ("redis://cache?password=s3cret", "cache:6379", False, {}),
        ("rediss+sentinel://:s3cret@a,b:2/main/1", "a:26379,b:2/main", True, {"db": 1}),
        ("unix:///run/redis.sock?db=2", "/run/redis.sock", False, {"db": 2}),
    ],
)
def test_redis_urls(text, address, tls, options):
    url = RedisUrl.parse(text)
    assert (url.address, url.tls, url.options) == (address, tls, options)
    assert url.password == ("s3cret" if "s3cret" in text else None)
    assert "s3cret" not in repr(url)


@pytest.mark.parametrize(
    "url",
    [
        "cache:6379",
        "redis://me:12/s3cret@cache",
        "redis://me:s3cret#@cache",
        "redis://me:s3cret",
        "redis://a,b",
        "redis://cache?s3cret=1",
        "redis://cache?decode_responses=true",
        "redis+sentinel://:s3cret@a,b",
    ],
)
def test_a_bad_redis_url_is_refused_and_not_quoted(url):
    with pytest.raises(UserError, match="FIELDWATCH_REDIS must be") as raised:
        RedisConnection(url)
    assert "s3cret" not in str(raised.value)


def test_tls_settings_with_a_plain_redis_url_are_refused(authority):
    with pytest.raises(UserError, match="SSL_CAFILE needs a URL that begins rediss://"):
        RedisConnection("redis://cache", {"FIELDWATCH_REDIS_SSL_CAFILE": str(authority.file)})
