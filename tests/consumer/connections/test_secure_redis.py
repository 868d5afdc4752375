"""Passwords, ACLs, TLS and Sentinel, on real servers."""

import json

import pytest

from consumer.connections.probe import probe_redis
from consumer.connections.redis import RedisConnection
from consumer.local.stack.processes import LOOPBACK
from consumer.local.stack.valkey import launch_valkey
from schemas.errors import UserError
from tests.consumer.connections.certificates import server_context
from tests.consumer.connections.front import Front
from tests.consumer.connections.refusals import assert_refused
from tests.servers import in_process, wait_for, wait_for_records

PASSWORD, SENTINEL_PASSWORD = "r3dis/s3cret@1", "s3ntinel-s3cret"
# The rules that docs/connections.md gives.
RULES = "~fieldwatch:* +@read +@write +@transaction +@connection -@dangerous"
LOCKED = [
    f"requirepass {PASSWORD}",
    f"masterauth {PASSWORD}",
    f"user service on >{PASSWORD} {RULES}",
    f"user reader on >{PASSWORD} ~* +@read +@connection",
    "repl-diskless-sync-delay 0",
]


@pytest.fixture
def locked(workspace, valkey):
    server = launch_valkey(workspace, valkey, [*LOCKED, "maxmemory-policy allkeys-lru"])
    server.start()
    return server


def connect(url, **settings):
    return RedisConnection(url, {f"FIELDWATCH_REDIS_{k}": str(v) for k, v in settings.items()})


def test_a_password_comes_from_the_url_a_variable_or_a_file(locked, network, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n")
    url = f"redis://{locked.address}"
    for redis in (
        connect(f"redis://:r3dis%2Fs3cret%401@{locked.address}/2?client_name=probe"),
        connect(url, PASSWORD=PASSWORD),
        connect(url, PASSWORD_FILE=tmp_path / "password"),
    ):
        answer, warning = probe_redis(redis, network)
        assert answer == f"Redis at {locked.address} answers, and takes writes"
        assert "allkeys-lru" in warning


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "refuses our login"),
        ({"PASSWORD": "wr0ng-s3cret"}, "refuses our login"),
        ({"USERNAME": "reader", "PASSWORD": PASSWORD}, "denies access .*reader .* 'set' command"),
    ],
)
def test_each_refusal_has_one_message(locked, network, settings, message):
    with pytest.raises(UserError, match=message) as raised:
        probe_redis(connect(f"redis://{locked.address}", **settings), network)
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("login", "message"),
    [(":wr0ng-s3cret", "refuses our login"), ("reader:r3dis%2Fs3cret%401", "denies access")],
)
def test_a_refused_service_exits_with_one_message(locked, stack, network, login, message):
    url = f"redis://{login}@{locked.address}"
    assert_refused({**stack.environment, "FIELDWATCH_REDIS": url}, network, message)


def test_the_audit_says_that_it_may_not_ask(workspace, valkey, network):
    server = launch_valkey(workspace, valkey, ["user default on nopass ~* +@all -info"])
    server.start()
    assert probe_redis(connect(f"redis://{server.address}"), network)[1].endswith(
        "grant +info (unchecked)"
    )


def test_a_server_that_is_not_there(closed_port, network):
    with pytest.raises(UserError, match=f"^Redis at {closed_port} does not answer"):
        probe_redis(connect(f"redis://user:s3cret@{closed_port}"), network)
    with pytest.raises(UserError, match="has no Sentinel that answers"):
        probe_redis(connect(f"redis+sentinel://{closed_port}/main"), network)


def test_tls_checks_both_certificates(locked, network, authority):
    login = {"PASSWORD": PASSWORD, "SSL_CERTFILE": authority.issue("redis-client")}
    with Front(locked.port, server_context(authority)) as front:
        url = f"rediss://{front.address}"
        assert probe_redis(connect(url, SSL_CAFILE=authority.file, **login), network)
        with pytest.raises(UserError, match=r"not trusted .* set FIELDWATCH_REDIS_SSL_CAFILE"):
            probe_redis(connect(url, **login), network)
        with pytest.raises(UserError, match="rediss:// for TLS"):
            probe_redis(connect(url.replace("rediss", "redis"), PASSWORD=PASSWORD), network)


def test_the_service_follows_a_sentinel_failover(
    locked, workspace, valkey, stack, kafka, network, start_replica, closed_port
):
    follower = launch_valkey(workspace, valkey, [*LOCKED, f"replicaof {LOOPBACK} {locked.port}"])
    follower.start()
    successor = connect(f"redis://{follower.address}", PASSWORD=PASSWORD).client()
    wait_for(lambda: successor.info()["master_link_status"] == "up", "replication")
    watching = [
        f"requirepass {SENTINEL_PASSWORD}",
        f"sentinel monitor main {LOOPBACK} {locked.port} 1",
        f"sentinel auth-pass main {PASSWORD}",
        "sentinel down-after-milliseconds main 2000",
        "sentinel failover-timeout main 5000",
    ]
    sentinel = launch_valkey(workspace, valkey, watching, "--sentinel")
    sentinel.start()

    url = f"redis+sentinel://{closed_port},{sentinel.address}/main"
    with pytest.raises(UserError, match="FIELDWATCH_REDIS_SENTINEL_PASSWORD"):
        probe_redis(connect(url), network)
    with pytest.raises(UserError, match="no live master of that name"):
        probe_redis(connect(f"{url}-typo", SENTINEL_PASSWORD=SENTINEL_PASSWORD), network)

    replica = start_replica(
        network.path,
        FIELDWATCH_REDIS=url,
        FIELDWATCH_REDIS_USERNAME="service",
        FIELDWATCH_REDIS_PASSWORD=PASSWORD,
        FIELDWATCH_REDIS_SENTINEL_PASSWORD=SENTINEL_PASSWORD,
    )
    header = "site,time,value\n"
    rows = ["".join(f"{site},2024-03-0{n}T12:00:00Z,{n}\n" for site in "abc") for n in range(1, 9)]
    in_process(stack.environment, "send", network.path, "-", input="".join([header, *rows[:4]]))
    wait_for_records(kafka, network.topics.estimates, 3)
    assert successor.role()[0] == b"slave"

    locked.stop(kill=True)
    in_process(stack.environment, "send", network.path, "-", input="".join([header, *rows[4:]]))
    published = wait_for_records(kafka, network.topics.estimates, 7)
    replayed = in_process(None, "replay", network.path, "-", input="".join([header, *rows])).stdout
    expected = list(map(json.loads, replayed.splitlines()[:7]))
    assert [json.loads(record.value) for record in published] == expected
    assert successor.role()[0] == b"master"
    assert replica.stop() == 0
    assert "s3cret" not in replica.output()
