"""A primary that is demoted, and secrets that change, under clients that are running."""

import re
import shutil
import socket
import ssl
import time

import pytest
from redis import Redis, RedisError

from consumer.connections.environment import Variables
from consumer.connections.kafka_settings import Security
from consumer.connections.redis import RedisConnection
from consumer.local.stack.processes import LOOPBACK
from consumer.local.stack.valkey import launch_valkey
from consumer.service.commit.store import Store
from consumer.service.servers import REFUSALS
from tests.consumer.connections.certificates import Authority, server_context
from tests.consumer.connections.front import Front
from tests.consumer.connections.refusals import wait_until_it_says
from tests.consumer.service.rig import days
from tests.servers import wait_for


@pytest.fixture
def start(workspace, valkey):
    """Starts a server, and returns a plain client of it, which knows its `port`."""

    def started(*configuration, flags=()):
        server = launch_valkey(workspace, valkey, configuration, *flags)
        server.start()
        client = Redis(LOOPBACK, server.port)
        client.port = server.port
        return client

    return started


@pytest.fixture
def demote(closed_port):
    """Makes a server the replica of a primary that it never reaches."""
    return lambda server: server.replicaof(*closed_port.split(":"))


def failure(call):
    with pytest.raises(RedisError) as raised:
        call()
    assert not isinstance(raised.value, REFUSALS)
    return raised.value


def test_scenario_30_the_service_follows_its_address_to_the_new_primary(
    stack, serve, start, demote
):
    old, new = start(), start()
    with Front(old.port) as front:
        rig, replica = serve(stack, redis=RedisConnection(f"redis://{front.address}"))
        demote(old)
        rig.send(days(3, 5))
        wait_until_it_says(replica, "is a read-only replica")
        front.target = new.port
        rig.assert_exact(4)
        replica.wait_until_ready()
    wait_for(lambda: [m.checkpoint.steps for m in Store(new, rig.name).committed()][:1] == [4])


class Interrupting(Front):
    """Calls `interrupt` once, just before the server sees the bytes `before`."""

    before = interrupt = None

    def forward(self, data, server):
        if self.before and self.before in data:
            at, self.before = data.rindex(b"*", 0, data.index(self.before)), None
            server.sendall(data[:at])
            time.sleep(0.05)
            self.interrupt()
            data = data[at:]
        server.sendall(data)


def pipelined(client):
    client.pipeline(transaction=False).get("a").set("a", 1).hset("b", 1, 1).execute()


def watched(client):
    with client.pipeline() as pipe:
        pipe.watch("a")
        pipe.get("a")
        pipe.multi()
        pipe.set("a", 1).hset("b", 1, 1).execute()


@pytest.mark.parametrize("sentinel", [False, True], ids=["one address", "sentinel"])
@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("replica-serve-stale-data yes", "is a read-only replica"),
        ("replica-serve-stale-data no", "is a (read-only )?replica"),
        ("min-replicas-to-write 1", "fewer replicas than min-replicas-to-write"),
    ],
    ids=["READONLY", "MASTERDOWN", "NOREPLICAS"],
)
def test_scenario_30_a_demotion_at_any_point_drops_the_connection(
    start, demote, sentinel, setting, said
):
    old, new = start(), start()

    def interrupt():
        old.config_set(*setting.split())
        if "replica-serve" in setting:
            demote(old)

    with Interrupting(old.port) as front:
        url, front.interrupt = f"redis://{front.address}", interrupt
        if sentinel:
            watching = [f"sentinel monitor main {LOOPBACK} {front.port} 2"]
            watching.append("sentinel down-after-milliseconds main 600000")
            url = f"redis+sentinel://{LOOPBACK}:{start(*watching, flags=['--sentinel']).port}/main"
        redis = RedisConnection(url)
        points = [(pipelined, word) for word in (b"GET", b"HSET")]
        points += [(watched, word) for word in (b"WATCH", b"GET", b"MULTI", b"HSET", b"EXEC")]
        for write, word in points:
            old.replicaof("no", "one")
            old.config_set("min-replicas-to-write", 0)
            front.target, front.before = old.port, b"\r\n" + word + b"\r\n"
            with redis.client() as client:
                error = failure(lambda: write(client))  # noqa: B023
                assert re.search(said, redis.explain(error)), (word, error)
                front.target = new.port
                write(client)
            assert new.delete("a", "b") == 2


def test_scenario_31_a_replica_outlives_a_password_that_redis_changes_first(
    stack, serve, start, tmp_path
):
    server, file = start("user service on >old ~* +@all"), tmp_path / "password"
    file.write_text("old")
    login = {"FIELDWATCH_REDIS_USERNAME": "service", "FIELDWATCH_REDIS_PASSWORD_FILE": str(file)}
    rig, replica = serve(stack, redis=RedisConnection(f"redis://{LOOPBACK}:{server.port}", login))

    server.execute_command("ACL SETUSER service resetpass >new")
    server.client_kill_filter(user="service")
    rig.send(days(3, 5))
    wait_until_it_says(replica, "refuses our login")
    file.unlink()
    wait_until_it_says(replica, "PASSWORD_FILE names a file that cannot be read")
    file.write_text("new")
    rig.assert_exact(4)


def test_scenario_31_a_url_in_a_file_and_the_sentinels_password_are_read_again(start, tmp_path):
    server = start("user service on >old ~* +@all")
    watching = [
        "user service on >old &* +@all",
        f"sentinel monitor main {LOOPBACK} {server.port} 1",
    ]
    sentinel = start(*watching, flags=["--sentinel"])
    url, password = tmp_path / "url", tmp_path / "password"
    url.write_text(f"redis+sentinel://service:old@{LOOPBACK}:{sentinel.port}/main")
    password.write_text("old")
    variables = {"FILE": url, "SENTINEL_USERNAME": "service", "SENTINEL_PASSWORD_FILE": password}
    redis = RedisConnection(
        url.read_text(), {f"FIELDWATCH_REDIS_{k}": str(v) for k, v in variables.items()}
    )
    client = redis.client()
    assert client.ping()

    for each in (server, sentinel):
        each.execute_command("ACL SETUSER service resetpass >n3w")
        each.client_kill_filter(user="service")
    assert "has Sentinels that refuse our login" in redis.explain(failure(client.ping))
    password.write_text("")
    assert "SENTINEL_PASSWORD_FILE names an empty file" in redis.explain(failure(client.ping))
    password.write_text("n3w")
    assert "refuses our login" in redis.explain(failure(client.ping))
    url.write_text(url.read_text().replace("old", "n3w"))
    assert client.ping()


def test_a_plain_private_authority_is_trusted_where_python_is_strict(start, tmp_path, monkeypatch):
    usual, authority = ssl.create_default_context, Authority(tmp_path, plain=True)

    def strict(*arguments, **options):
        """As from Python 3.13 on."""
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def greet(context):
        with socket.create_connection((LOOPBACK, front.port)) as connection:
            context.wrap_socket(connection, server_hostname=LOOPBACK).close()

    monkeypatch.setattr(ssl, "create_default_context", strict)
    with Front(start().port, server_context(authority, mutual=False)) as front:
        with pytest.raises(ssl.SSLCertVerificationError):
            greet(strict(cafile=authority.file))
        kafka = Variables("FIELDWATCH_KAFKA", {"FIELDWATCH_KAFKA_SSL_CAFILE": str(authority.file)})
        greet(Security(kafka).link()["ssl_context"])
        variables = {"FIELDWATCH_REDIS_SSL_CAFILE": str(authority.file)}
        assert RedisConnection(f"rediss://{front.address}", variables).client().ping()


def test_scenario_31_a_client_takes_up_a_new_authority_certificate_and_key(start, tmp_path):
    old, new, server = Authority(tmp_path / "old"), Authority(tmp_path / "new"), start()
    files = {key: tmp_path / key for key in ("CAFILE", "CERTFILE", "PASSWORD_FILE")}
    shutil.copy(old.file, files["CAFILE"])
    shutil.copy(old.issue("client", password="first"), files["CERTFILE"])
    files["PASSWORD_FILE"].write_text("first")
    with Front(server.port, server_context(old)) as front:
        variables = {f"FIELDWATCH_REDIS_SSL_{key}": str(path) for key, path in files.items()}
        redis = RedisConnection(f"rediss://{front.address}", variables)
        client = redis.client()
        assert client.ping()

        front.context = server_context(new)
        server.client_kill_filter(_type="normal")
        assert "not trusted" in redis.explain(failure(client.ping))
        shutil.copy(new.file, files["CAFILE"])
        shutil.copy(new.issue("client", password="second"), files["CERTFILE"])
        assert "cannot be used with its key" in redis.explain(failure(client.ping))
        files["PASSWORD_FILE"].write_text("second")
        assert client.ping()
