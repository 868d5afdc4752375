"""One network's snapshots in Redis. Every key begins `fieldwatch:{NAME}:`.

owner           the token of the process that may write
manifests       hash: a snapshot's name -> its sealed manifest
committed       sorted set: the snapshots that Kafka is known to have committed, by sequence
parts           set: the checksum of every part, so that pruning need not scan
part:CHECKSUM   hash: a chunk's number -> its bytes

Every write can be repeated, because a client that retries may apply it twice.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from consumer.service.servers import FencedError
from schemas.snapshot import (
    Manifest,
    Part,
    Snapshot,
    UnusableSnapshotError,
    seal,
    unseal,
)

CHUNK_BYTES = 2**21
KEPT = 3
"""How many states of the filter are kept. An older one shortens a rebuild."""


class Store:
    """Once it has claimed the network, a store writes only until another claims it."""

    def __init__(self, redis: Any, network: str) -> None:
        self._redis = redis
        self._prefix = f"fieldwatch:{{{network}}}:"
        self._token: str | None = None
        self._sound: set[str] = set()

    def claim(self, token: str) -> None:
        """Become the only writer."""
        self._redis.set(self._key("owner"), token)
        self._token = token

    def save(self, snapshot: Snapshot) -> None:
        """Write a snapshot. It counts for nothing until a Kafka commit names it."""
        checksums = {kind: part.checksum for kind, part in snapshot.parts.items()}
        with self._redis.pipeline(transaction=False) as pipe:
            for checksum in checksums.values():
                pipe.hlen(self._key("part", checksum))
            lengths = pipe.execute()
        for part, length in zip(snapshot.parts.values(), lengths, strict=True):
            # Redis may have been flushed, or have evicted the part, since we last saw it.
            if part.checksum not in self._sound or length != len(_cuts(part)):
                self._write(part)
        manifest = Manifest(checkpoint=snapshot.checkpoint, parts=checksums)
        with self._writing() as pipe:
            pipe.hset(self._key("manifests"), snapshot.checkpoint.snapshot, seal(manifest))
        self._sound = set(checksums.values())

    def confirm(self, snapshot: Snapshot) -> None:
        """Note that Kafka committed a snapshot."""
        checkpoint = snapshot.checkpoint
        with self._writing() as pipe:
            pipe.zadd(self._key("committed"), {checkpoint.snapshot: checkpoint.sequence})

    def prune(self, latest: Snapshot) -> None:
        """Keep `latest`, and the last committed snapshot of each of a few earlier filter states."""
        names = {latest.parts["filter"].checksum: latest.checkpoint.snapshot}
        used = {part.checksum for part in latest.parts.values()}
        for manifest in self.committed():
            checkpoint, state = manifest.checkpoint, manifest.parts["filter"]
            if latest.checkpoint.follows(checkpoint) and state not in names and len(names) < KEPT:
                names[state] = checkpoint.snapshot
                used.update(manifest.parts.values())
        snapshots = _texts(self._redis.hkeys(self._key("manifests"))) - set(names.values())
        parts = _texts(self._redis.smembers(self._key("parts"))) - used
        with self._writing() as pipe:
            for name in snapshots:
                pipe.hdel(self._key("manifests"), name).zrem(self._key("committed"), name)
            for checksum in parts:
                pipe.unlink(self._key("part", checksum)).srem(self._key("parts"), checksum)

    def committed(self) -> list[Manifest]:
        """The readable snapshots that are known to have been committed, newest first."""
        with self._redis.pipeline(transaction=False) as pipe:
            pipe.zrange(self._key("committed"), 0, -1, desc=True).hgetall(self._key("manifests"))
            names, sealed = pipe.execute()
        manifests = []
        for name in names:
            with suppress(UnusableSnapshotError):
                manifests.append(unseal(sealed.get(name, b""), Manifest))
        return manifests

    def manifest(self, name: str) -> Manifest:
        """Raises UnusableSnapshotError, saying whether Redis is empty, behind or corrupt."""
        sealed = self._redis.hget(self._key("manifests"), name)
        if sealed is not None:
            return unseal(sealed, Manifest)
        if self._redis.exists(self._key("manifests")):
            raise UnusableSnapshotError("Redis is behind, and holds only other snapshots")
        raise UnusableSnapshotError("Redis is empty")

    def read(self, manifest: Manifest, kind: str) -> Part:
        """One part of a snapshot, checked."""
        checksum = manifest.parts[kind]
        key = self._key("part", checksum)
        chunks = [self._redis.hget(key, number) or b"" for number in range(self._redis.hlen(key))]
        part = Part(b"".join(chunks))
        if part.checksum != checksum:
            fault = "corrupt" if chunks else "missing"
            raise UnusableSnapshotError(f"its {kind} part is {fault}")
        self._sound.add(checksum)
        return part

    def load(self, name: str) -> Snapshot:
        """A whole snapshot, checked."""
        manifest = self.manifest(name)
        return Snapshot(manifest.checkpoint, {k: self.read(manifest, k) for k in manifest.parts})

    def _write(self, part: Part) -> None:
        key, data = self._key("part", part.checksum), memoryview(part.data)
        for number, cut in enumerate(_cuts(part)):
            with self._writing() as pipe:
                if number == 0:
                    pipe.sadd(self._key("parts"), part.checksum).unlink(key)
                pipe.hset(key, number, data[cut : cut + CHUNK_BYTES])

    @contextmanager
    def _writing(self) -> Iterator[Any]:
        """A Redis transaction that takes effect only while the network is still ours."""
        with self._redis.pipeline() as pipe:
            if self._token is not None:
                pipe.watch(self._key("owner"))
                owner = pipe.get(self._key("owner"))
                if owner not in (None, self._token.encode()):
                    raise FencedError("another owner has claimed its snapshots")
                pipe.multi()
                pipe.set(self._key("owner"), self._token, nx=True)
            yield pipe
            pipe.execute()

    def _key(self, *words: str) -> str:
        return self._prefix + ":".join(words)


def _cuts(part: Part) -> range:
    return range(0, len(part.data), CHUNK_BYTES)


def _texts(items: list[bytes] | set[bytes]) -> set[str]:
    return {item.decode(errors="replace") for item in items}
