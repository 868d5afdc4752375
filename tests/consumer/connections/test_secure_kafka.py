"""TLS, SASL and ACLs, on a real broker."""

import logging
import os

import pytest

from consumer.connections.probe import probe_kafka
from consumer.connections.topics import ensure_topics
from consumer.local.stack.processes import LOOPBACK
from schemas.errors import UserError
from tests.consumer.connections.refusals import assert_refused
from tests.consumer.connections.secure_broker import NO_SASL, PASSWORD, connect
from tests.servers import Replica, fieldwatch, in_process, wait_for, wait_for_records


def test_the_service_runs_with_scram_over_tls(broker, login, network, workspace):
    environment = {**os.environ, **login()}
    lines = (f"{site},2024-03-0{n}T12:00:00Z,{n}\n" for n in range(1, 5) for site in "abc")
    rows = "site,time,value\n" + "".join(lines)
    replica = Replica(workspace, environment, network.path)
    sent = fieldwatch(environment, "send", network.path, "-", input=rows)
    replica.wait_until_ready()
    wait_for_records(broker.root, network.topics.estimates, 3)
    tail = fieldwatch(environment, "tail", network.path, "--from-start", "--until-end")
    replayed = in_process(environment, "replay", network.path, "-", input=rows)
    assert tail.stdout.splitlines() == replayed.stdout.splitlines()[:3]
    metrics = replica.get("/metrics")[1]
    assert replica.stop() == 0
    assert "fieldwatch_published_total" in metrics
    assert PASSWORD not in metrics + replica.output() + sent.stderr + tail.stderr


def test_plain_works_and_keeps_the_password_out_of_debug_logs(login, network, caplog):
    caplog.set_level(logging.DEBUG)
    kafka = connect(login(SASL_MECHANISM="PLAIN"))
    ensure_topics(kafka, network)
    for client in (kafka.consumer(), kafka.producer()):
        client.close()
    assert probe_kafka(kafka, network)[:2] == [
        f"Kafka at {kafka.servers} answers over SASL_SSL",
        f"{network.topics.readings} has 1 partition",
    ]
    assert any(record.levelno == logging.DEBUG for record in caplog.records)
    assert PASSWORD not in caplog.text


def test_scram_sha_256_works_and_goes_without_tls_when_told_to(broker, login, network):
    changes = {"SASL_MECHANISM": "SCRAM-SHA-256", "SECURITY_PROTOCOL": "SASL_PLAINTEXT"}
    kafka = connect(login(broker.clear, SSL_CAFILE="", **changes))
    assert probe_kafka(kafka, network)[0] == f"Kafka at {broker.clear} answers over SASL_PLAINTEXT"


def test_a_client_certificate_with_a_locked_key(broker, login, authority):
    certificate = authority.issue("client", password="key-s3cret")
    variables = login(broker.tls, **NO_SASL, SSL_CERTFILE=certificate, SSL_PASSWORD="key-s3cret")
    with connect(variables).admin() as admin:
        assert admin.describe_cluster()["brokers"]


def test_a_rotated_password_is_read_again(login, tmp_path):
    (tmp_path / "password").write_text("old")
    kafka = connect(login())
    with pytest.raises(UserError, match="refused the user"), kafka.explained():
        kafka.admin()
    (tmp_path / "password").write_text(PASSWORD)
    kafka.admin().close()


@pytest.mark.parametrize("client", ["admin", "consumer", "producer"])
def test_a_wrong_password_is_refused_without_waiting_for_the_timeout(login, client):
    wrong = {"SASL_PASSWORD_FILE": "", "SASL_PASSWORD": "wr0ng", "BOOTSTRAP_TIMEOUT_MS": 10**7}
    kafka = connect(login(**wrong))
    with pytest.raises(UserError, match="refused the user 'service'") as raised, kafka.explained():
        getattr(kafka, client)()
    assert "wr0ng" not in str(raised.value)


@pytest.mark.parametrize(
    ("listener", "changes", "message"),
    [
        ("sasl", {"SASL_MECHANISM": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ("sasl", {"SSL_CAFILE": ""}, "not trusted .* set FIELDWATCH_KAFKA_SSL_CAFILE"),
        ("name", {}, "not trusted .*mismatch.* connect by a name that it lists"),
        ("sasl", {**NO_SASL, "SSL_CAFILE": ""}, r"speaks TLS.*PROTOCOL \(now PLAINTEXT\)"),
        ("sasl", NO_SASL, r"may want SASL.*PROTOCOL \(now SSL\)"),
        ("tls", NO_SASL, "wants a client certificate"),
        ("plain", {}, "does not answer in TLS"),
        ("plain", {"SECURITY_PROTOCOL": "SASL_PLAINTEXT", "SSL_CAFILE": ""}, "does not use SASL"),
    ],
)
def test_each_mismatch_has_its_own_message(broker, login, network, listener, changes, message):
    servers = {
        **vars(broker),
        "plain": broker.root.servers,
        "name": broker.sasl.replace(LOOPBACK, "localhost"),
    }
    kafka = connect(login(servers[listener], BOOTSTRAP_TIMEOUT_MS=3000, **changes))

    def explained():
        # On a busy machine the broker may not have answered at all in so short a time.
        with pytest.raises(UserError) as raised:
            probe_kafka(kafka, network)
        return "check that it is up" not in str(raised.value) and raised

    wait_for(explained, "an answer", timeout=60).match(message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"SASL_USERNAME": "nobody"}, "refused the user 'nobody' with SCRAM-SHA-512"),
        ({"SASL_USERNAME": "no-topic"}, "denies the user 'no-topic' access to the topic n"),
        ({"SASL_USERNAME": "no-group"}, "denies the user 'no-group' access to the group"),
        ({"SASL_USERNAME": "no-transaction"}, "access to the transactional id"),
    ],
)
def test_a_refused_service_exits_with_one_message(login, network, changes, message):
    assert_refused({**os.environ, **login(**changes)}, network, message)


def test_the_probe_finds_a_missing_right(login, network):
    with pytest.raises(UserError, match=f"access to the topic {network.topics.readings}"):
        probe_kafka(connect(login(SASL_USERNAME="no-topic")), network)


def test_the_audit_names_the_rights_that_it_lacks(login, network):
    kafka = connect(login())
    ensure_topics(kafka, network)
    [warning] = [line for line in probe_kafka(kafka, network) if line.startswith("Warning")]
    assert "grant Describe on __consumer_offsets, __transaction_state and" in warning
    assert f"DescribeConfigs on {network.topics.readings}, " in warning
    assert warning.endswith("(unchecked)")
