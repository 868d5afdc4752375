"""Secrets that change under a running replica, OAuth and AWS's IAM, on a real broker."""

import logging
import os
import shutil
import time
from contextlib import suppress

import pytest
from kafka import errors
from kafka.admin import UserScramCredentialUpsertion

from consumer.connections import oauth
from consumer.connections.environment import Variables
from consumer.connections.kafka_internals import Transport
from consumer.connections.probe import probe_kafka
from consumer.service.servers import REFUSALS
from schemas.errors import UserError
from tests.consumer.connections.certificates import Authority, server_context
from tests.consumer.connections.identity import IdentityProvider, MskFront
from tests.consumer.connections.refusals import wait_until_it_says
from tests.consumer.connections.secure_broker import NO_SASL, PASSWORD, connect
from tests.consumer.service.rig import days
from tests.servers import wait_for

SECRET = "0auth:+/ s3cret"


def assert_an_outage(kafka, words):
    """A new client fails at once with the true cause, and not as one that ends a replica."""
    with pytest.raises(errors.KafkaError) as raised:
        kafka.admin()
    assert not isinstance(raised.value, REFUSALS)
    assert words in kafka.explain(raised.value)


def test_scenario_31_a_replica_outlives_a_password_that_the_broker_changes_first(
    broker, login, serve, tmp_path
):
    scram = {"SASL_MECHANISM": "SCRAM-SHA-256", "SECURITY_PROTOCOL": "SASL_PLAINTEXT"}
    kafka = connect(login(broker.clear, SASL_USERNAME="rotated", SSL_CAFILE="", **scram))
    rig, replica = serve(broker, kafka)

    # This listener has each connection log in again every two seconds.
    with broker.root.admin() as admin:
        change = UserScramCredentialUpsertion("rotated", "SCRAM-SHA-256", "new-s3cret")
        admin.alter_user_scram_credentials([change])
    wait_until_it_says(replica, "refused the user 'rotated'")
    rig.send(days(3, 5))
    assert_an_outage(kafka, "refused the user 'rotated'")
    (tmp_path / "password").write_text("")
    assert_an_outage(kafka, "SASL_PASSWORD_FILE names an empty file")

    (tmp_path / "password").write_text("new-s3cret")
    rig.assert_exact(4)
    replica.wait_until_ready()


def test_scenario_31_a_replica_outlives_certificates_that_change_one_file_at_a_time(
    broker, login, serve, authority, tmp_path, monkeypatch
):
    stranger = Authority(tmp_path / "stranger")
    files = {key: tmp_path / key for key in ("SSL_CAFILE", "SSL_CERTFILE", "SSL_KEYFILE")}

    def put(source, *keys):
        for key in keys:
            shutil.copy(source, files[key])
            os.utime(files[key], (0, 0))

    put(authority.file, "SSL_CAFILE")
    put(authority.issue("service"), "SSL_CERTFILE", "SSL_KEYFILE")
    transports = []

    def noted(*arguments, **settings):
        transports.append(Transport(*arguments, **settings))
        return transports[-1]

    monkeypatch.setattr("consumer.connections.kafka.Transport", noted)
    kafka = connect(login(broker.tls, **NO_SASL, **files))
    rig, replica = serve(broker, kafka)

    untrusted = stranger.issue("service")
    put(untrusted, "SSL_CERTFILE")
    for each in transports:
        with suppress(RuntimeError):  # Its client is closed.
            each._net.call_soon_threadsafe(lambda each=each: each.close(node_id=1))
    rig.send(days(3, 5))
    silence = errors.KafkaTimeoutError()
    wait_for(lambda: "with its key" in kafka.explain(silence), "an old client to read the files")
    assert_an_outage(kafka, "cannot be used with its key")
    put(untrusted, "SSL_KEYFILE")
    assert_an_outage(kafka, "wants a client certificate that it trusts")
    put(stranger.file, "SSL_CAFILE")
    assert_an_outage(kafka, "has a certificate that is not trusted")

    put(authority.file, "SSL_CAFILE")
    put(authority.issue("service"), "SSL_CERTFILE", "SSL_KEYFILE")
    rig.assert_exact(4)
    assert replica.running


@pytest.fixture
def provider(authority, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with IdentityProvider(SECRET, server_context(authority, mutual=False)) as started:
        yield started


@pytest.fixture
def oauth_login(broker, login, provider, tmp_path):
    (tmp_path / "secret").write_text(SECRET)

    def variables(**changes):
        usual = {"TOKEN_ENDPOINT_URL": provider.url, "CLIENT_ID": "service"}
        usual["CLIENT_SECRET_FILE"] = tmp_path / "secret"
        named = {f"SASL_OAUTHBEARER_{key}": value for key, value in (usual | changes).items()}
        return login(broker.oauth, **NO_SASL | {"SASL_MECHANISM": "OAUTHBEARER"}, **named)

    return variables


def test_oauth_shares_one_token_and_keeps_it_out_of_the_logs(
    oauth_login, provider, network, caplog
):
    caplog.set_level(logging.DEBUG)
    kafka = connect(oauth_login(SCOPE="a b", EXTENSIONS="logicalCluster=c, identityPoolId=p"))
    for client in (kafka.consumer(), kafka.producer()):
        client.close()
    assert "answers over SASL_SSL" in probe_kafka(kafka, network)[0]
    assert provider.forms == [{"grant_type": ["client_credentials"], "scope": ["a b"]}]
    assert any(record.levelno == logging.DEBUG for record in caplog.records)
    assert not any(secret in caplog.text for secret in ("s3cret", provider.issued[0][-40:]))


def test_oauth_renews_its_token_and_outlives_an_endpoint_that_is_down_or_refuses(
    broker, oauth_login, provider, serve, tmp_path, caplog
):
    provider.life = 4
    kafka = connect(oauth_login())
    rig, replica = serve(broker, kafka)
    caplog.set_level(logging.INFO, "kafka")

    def logged_in_again():
        lines = [each.getMessage() for each in caplog.records]
        return any("(connected)>: Authenticated via SASL / OAuth" in line for line in lines)

    wait_for(logged_in_again, "an open connection to present a new token")

    provider.answer = (503, SECRET)
    wait_until_it_says(replica, "is out of order (HTTP 503)")
    rig.send(days(3, 5))
    provider.secret, provider.answer = "next-s3cret", None
    wait_until_it_says(replica, "refused our client (HTTP 401, invalid_client)")
    assert_an_outage(kafka, "check FIELDWATCH_KAFKA_SASL_OAUTHBEARER_CLIENT_ID and")

    provider.life = 3600
    (tmp_path / "secret").write_text("next-s3cret")
    rig.assert_exact(4)
    assert not any(secret[-40:] in caplog.text for secret in ("s3cret", *provider.issued))


def test_a_token_is_renewed_at_half_its_life_and_kept_while_no_other_can_be_had(
    oauth_login, provider, monkeypatch, caplog
):
    endpoint, began = oauth.TokenEndpoint(Variables("FIELDWATCH_KAFKA", oauth_login())), time.time()

    def token_at(seconds):
        monkeypatch.setattr(time, "time", lambda: began + seconds)
        return endpoint.token()

    assert token_at(0) == token_at(1790) != token_at(1810)
    provider.answer = (500, "")
    assert token_at(3700) == token_at(3700.5) == token_at(5400) == provider.issued[1]
    assert len(provider.forms) == 4
    assert caplog.text.count("using the last token until it expires") == 1
    with pytest.raises(UserError, match="out of order"):
        token_at(5420)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"secret": "other"}, r"refused our client \(HTTP 401, invalid_client\).*CLIENT_SECRET"),
        ({"answer": (400, '{"error": "invalid_scope"}')}, "check .*OAUTHBEARER_SCOPE$"),
        ({"answer": (302, "")}, r"gives no tokens \(HTTP 302\)"),
        ({"answer": (200, f"<html>{SECRET}")}, "answers with no access token"),
        ({"answer": (200, '{"access_token": null}')}, "answers with no access token"),
        ({"audience": "other"}, "refused the client 'service' with OAUTHBEARER.* audience"),
        ({"life": -60}, "refused the client 'service' with OAUTHBEARER"),
    ],
)
def test_a_first_oauth_login_that_fails_names_its_cause(oauth_login, provider, state, message):
    vars(provider).update(state)
    kafka = connect(oauth_login() | {"FIELDWATCH_KAFKA_BOOTSTRAP_TIMEOUT_MS": "10000000"})
    with pytest.raises(UserError, match=message) as raised, kafka.explained():
        kafka.admin()
    assert "s3cret" not in str(raised.value)


def test_a_token_endpoint_that_is_not_there(oauth_login, closed_port):
    kafka = connect(oauth_login(TOKEN_ENDPOINT_URL=f"https://{closed_port}/token"))

    def blamed():
        with pytest.raises(UserError) as raised, kafka.explained():
            kafka.admin(bootstrap_timeout_ms=1500)
        return f"the token endpoint at {closed_port} does not answer" in str(raised.value)

    wait_for(blamed, "the endpoint to be named")


def test_aws_iam_signs_as_botocore_does_and_takes_up_new_keys(
    broker, login, authority, network, monkeypatch, tmp_path, caplog
):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    caplog.set_level(logging.DEBUG, "kafka")
    port, context = int(broker.kafka.rpartition(":")[2]), server_context(authority, mutual=False)
    with MskFront(port, context, PASSWORD, "eu-west-1") as msk:
        kafka = connect(login(msk.address, **NO_SASL | {"SASL_MECHANISM": "AWS_MSK_IAM"}))
        keys = {"ACCESS_KEY_ID": "MADEUP", "SECRET_ACCESS_KEY": "old", "SESSION_TOKEN": "a/s3cret"}
        for message, fixed in (
            ("set AWS_REGION", {"REGION": "eu-west-1"}),
            ("finds no AWS credentials", keys),
            ("refused our AWS identity", {"SECRET_ACCESS_KEY": PASSWORD}),
        ):
            with pytest.raises(UserError, match=message):
                probe_kafka(kafka, network)
            for name, value in fixed.items():
                monkeypatch.setenv(f"AWS_{name}", value)
        assert "answers over SASL_SSL" in probe_kafka(kafka, network)[0]
    assert "s3cret" not in caplog.text
