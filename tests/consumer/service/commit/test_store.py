"""Snapshots in a real Redis, and checkpoints as Kafka holds them."""

from uuid import uuid4

import pytest
from msgspec import json, structs

from consumer.pipeline.windows.saved import Bookmark, PartitionMark
from consumer.service.commit import checkpoints
from consumer.service.commit.store import CHUNK_BYTES, KEPT, Store
from consumer.service.servers import FencedError
from schemas.errors import UserError
from schemas.network import OUTPUTS, Topics
from schemas.snapshot import Checkpoint, Part, Snapshot, UnusableSnapshotError

TOPICS = Topics(("readings",), *OUTPUTS)
CHECKPOINT = Checkpoint(network="n", lineage="l", model="m" * 64, topic_id="t" * 36)


def snapshot(sequence, state=b"state", owner="a"):
    parts = {"filter": Part(state), "windows": Part(f"windows {sequence}".encode())}
    return Snapshot(structs.replace(CHECKPOINT, sequence=sequence, owner=owner), parts)


def commit(store, saved):
    for step in (store.save, store.confirm, store.prune):
        step(saved)


def contents(redis, name):
    read = {b"hash": redis.hgetall, b"set": redis.smembers}
    keys = redis.keys(f"fieldwatch:{{{name}}}:*")
    return {key: read.get(redis.type(key), redis.dump)(key) for key in keys}


@pytest.fixture
def name():
    return uuid4().hex


@pytest.fixture
def store(redis, name):
    store = Store(redis, name)
    store.claim("a")
    return store


def test_a_large_state_is_chunked_and_written_only_when_it_changes(store, redis, name):
    state = bytes(range(256)) * (5 * CHUNK_BYTES // 512)
    commit(store, snapshot(1, state))
    key = f"fieldwatch:{{{name}}}:part:{Part(state).checksum}"
    assert [len(chunk) / CHUNK_BYTES for _, chunk in sorted(redis.hgetall(key).items())] == [
        1,
        1,
        0.5,
    ]

    with redis.pipeline() as pipe:
        pipe.watch(key)
        commit(store, snapshot(2, state))
        pipe.multi()
        pipe.ping().execute()  # This raises if the key has been touched.
    assert Store(redis, name).load("2-a") == snapshot(2, state)

    redis.hdel(key, 1)
    with pytest.raises(UnusableSnapshotError, match="corrupt"):
        store.load("2-a")
    commit(store, snapshot(3, state))
    assert store.load("3-a") == snapshot(3, state)


def test_pruning_keeps_a_few_states_and_drops_what_was_never_committed(store, redis, name):
    store.save(snapshot(5, b"never committed", owner="z"))
    for sequence in range(1, 21):
        commit(store, snapshot(sequence, f"state {sequence // 2}".encode()))
    assert [manifest.checkpoint.sequence for manifest in store.committed()] == [20, 19, 17]
    assert store.load("17-a") == snapshot(17, b"state 8")
    assert len(redis.keys(f"fieldwatch:{{{name}}}:part:*")) == 2 * KEPT
    assert redis.hlen(f"fieldwatch:{{{name}}}:manifests") == KEPT


def test_a_write_that_is_applied_twice_changes_nothing(store, redis, name):
    for sequence in range(5):
        saved = snapshot(sequence, f"state {sequence}".encode())
        for step in (store.save, store.confirm, store.prune):
            step(saved)
            once = contents(redis, name)
            step(saved)
            assert contents(redis, name) == once


def test_a_former_owner_can_write_and_delete_nothing(store, redis, name):
    commit(store, snapshot(1))
    successor = Store(redis, name)
    successor.claim("b")
    commit(successor, snapshot(2, b"newer", owner="b"))
    before = contents(redis, name)
    for step in (store.save, store.confirm, store.prune):
        with pytest.raises(FencedError):
            step(snapshot(2, b"stale"))
    assert contents(redis, name) == before


def test_a_checkpoint_of_many_partitions_fits_the_commit_metadata():
    marks = {p: PartitionMark(2**60, 1709294400.123456) for p in range(1000)}
    bookmark = Bookmark(next_period=19783, latest=1709294400.123456, partitions=marks)
    checkpoint = structs.replace(
        checkpoints.with_bookmark(CHECKPOINT, bookmark),
        network="n" * 200,
        partitions=len(marks),
        offsets=dict.fromkeys(marks, 2**61),
    )
    committed = list(checkpoints.to_offsets(checkpoint, TOPICS).values())
    assert max(len(each.metadata) for each in committed) < 4096
    found = checkpoints.from_offsets(committed)
    assert (found.offsets, checkpoints.bookmark_in(found)) == (checkpoint.offsets, bookmark)
    # Offsets expire one partition at a time.
    assert checkpoints.from_offsets([None, *committed[1:]]) is None


def test_a_later_releases_commit_is_refused_rather_than_taken_for_none():
    later = json.encode(CHECKPOINT).replace(b'"format":2', b'"format":3')
    with pytest.raises(UserError, match="format 3, which this release cannot read"):
        checkpoints.from_headers([(checkpoints.HEADER, later)])
