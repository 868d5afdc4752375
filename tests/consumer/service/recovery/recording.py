"""Records all that this release stores of a network, for later releases to carry on from.

When a stored format changes, raise its number and run this module with `python -m`. Recordings
of a released format are never made again: they stand for what users' servers hold.
"""

import json
import random
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from kafka import TopicPartition
from msgspec import Struct, msgpack

from consumer.local.stack import local_stack
from schemas.snapshot import FORMAT
from tests.consumer.service.rig import SITES, Rig, reading, toolbox
from tests.servers import committed

FOLDER = Path(__file__).parents[3] / "data" / "formats"

COMMON = """
sites = "sites.csv"
window.grace = "0s"
window.idle = "1h"
topics = { partitions = 2 }
"""
PARTICLE = """
model = { varying = ["rain"], range = { min = 0.5, max = 2, points = 4, coarse = [0.5, 2] } }
filter = { engine = "particle", samples = 40, proposals = 10, sweeps = 3 }
estimates = { threshold = 100 }
"""
MOMENT = """
input = { kind = "counter", exposure_unit = "12h" }
model = { covariates = ["intercept", "site"], noise = "robust" }
filter = { engine = "moment" }
estimates = { threshold = 100, encoding = "msgpack" }
"""
LIVING = """
window.provisional = "12h"
window.lateness = "3d"
discovery = { enabled = true, retire = "30d" }
model = { covariates = ["intercept", "site"], noise = "robust" }
filter = { engine = "moment", approximation = "local" }
estimates = { threshold = 100 }
"""
# The first format that has each, its settings, and the periods published. With none, the readings
# are still held one by one.
CASES = {
    "particle": (1, PARTICLE, 5),
    "moment": (1, MOMENT, 5),
    "opening": (1, PARTICLE, 0),
    "living": (2, LIVING, 5),
}
LEVELS = {"a": 10, "b": 50, "c": 250}


class Recording(Struct):
    """A network that was stopped in the middle of a period."""

    name: str
    network: str
    sites: str
    read: list[list[bytes]]
    unread: list[list[bytes]]
    """Each partition's records."""
    topic_id: str
    offsets: list[tuple[int, str]]
    """Each partition's committed offset and its metadata."""
    published: dict[str, list[tuple[bytes, bytes, list[tuple[str, bytes]]]]]
    """Each topic's keys, values and headers."""
    redis: list[list]
    """Commands that make its keys."""
    export: bytes
    estimates: list[dict]
    rejected: list[dict]
    """All on these two topics, once the release that wrote it had read the rest."""
    timestamps: list[list[int]] = []
    """Of the records in `read`. From format 2 on, a commit has a checksum that covers them."""
    others: dict[str, list[dict]] = {}
    """Like `estimates`, for a living network's other topics."""


def records(settings, periods):
    """Each partition's records before the stop, and after it. Each side has a duplicate."""
    chance, totals = random.Random(1), dict.fromkeys(LEVELS, 0)
    read, unread = [[b"garbage"], []], [[], []]
    for half in range(2 * periods + 6):
        for site, level in LEVELS.items():
            count = round(level * chance.uniform(0.9, 1.1))
            totals[site] += count
            value = totals[site] if "counter" in settings else count
            each = reading(half // 2, site, value, hour=6 + half % 2 * 12)
            each |= {"id": str(half), "rain": chance.randint(0, 4) / 4}
            record = json.dumps(each).encode()
            (read if half <= 2 * periods else unread)[site == "c"].append(record)
            if "discovery" in settings and site == "b" and half >= 2:
                record = json.dumps(each | {"site": "new", "x": 1, "y": 1}).encode()
                (read if half <= 2 * periods else unread)[0].append(record)
    unread[0].insert(0, read[0][-1])
    read[0].append(read[0][-1])
    return read, unread


def late(day):
    return json.dumps(reading(day, "a", LEVELS["a"])).encode()


def redis_commands(redis, keys):
    """Not DUMP, whose format is the server's own."""
    for key in keys:
        match redis.type(key):
            case b"string":
                yield ["SET", key, redis.get(key)]
            case b"hash":
                yield from (["HSET", key, *pair] for pair in redis.hgetall(key).items())
            case b"set":
                yield ["SADD", key, *redis.smembers(key)]
            case b"zset":
                scored = redis.zrange(key, 0, -1, withscores=True)
                yield from (["ZADD", key, score, name] for name, score in scored)


def record(tools, name, settings, periods):
    text = f'name = "{name}"{COMMON}{settings}'
    rig, (read, unread) = Rig(tools, files=(text, SITES), name=name), records(settings, periods)
    topics, export = rig.topics, rig.folder / "export"
    for partition, values in enumerate(read):
        rig.send_raw(values, partition)
    rig.run_to(periods)
    others = ()
    if "lateness" in settings:
        # One revision has been published, and the next needs the stored past.
        others = topics.revisions, topics.provisional, topics.alerts
        read[0].append(late(periods - 2))
        unread[0].insert(0, late(periods - 1))
        rig.send_raw(read[0][-1:])
        replica = rig.serve(overrides=["window.idle=2s"])
        rig.messages(topics.revisions, 2)
        replica.stop()

    rig.command("snapshot export", export)
    with tools.kafka.consumer(group_id=f"fieldwatch.{name}") as consumer:
        offsets = [consumer.committed(TopicPartition(topics.readings, p), True) for p in (0, 1)]
    sent = committed(tools.kafka, topics.readings)
    stored = {
        "timestamps": [[r.timestamp for r in sent if r.partition == p] for p in (0, 1)],
        "topic_id": rig.topic_id(),
        "offsets": [(each.offset, each.metadata) for each in offsets],
        "published": {
            topic: [(r.key, r.value, r.headers) for r in committed(tools.kafka, topic)]
            for topic in (topics.estimates, topics.rejected, *others)
        },
        "redis": list(redis_commands(tools.redis, rig.redis_keys())),
        "export": export.read_bytes(),
    }
    for partition, values in enumerate(unread):
        rig.send_raw(values, partition)
    rig.run_to(periods + 2)
    outcome = {"estimates": rig.estimates(), "rejected": rig.rejected()}
    outcome["others"] = {topic: rig.messages(topic) for topic in others}
    return Recording(name, text, SITES, read, unread, **stored, **outcome)


def main():
    folder = FOLDER / str(FORMAT)
    folder.mkdir(parents=True, exist_ok=True)
    missing = [case for case in CASES if not (folder / f"{case}.msgpack").exists()]
    if not missing:
        sys.exit(f"format {FORMAT} is recorded already; raise the number for a new one")
    with (
        TemporaryDirectory() as scratch,
        local_stack() as stack,
        toolbox(Path(scratch), stack) as tools,
    ):
        for case in missing:
            recording = record(tools, f"format-{FORMAT}-{case}", *CASES[case][1:])
            (folder / f"{case}.msgpack").write_bytes(msgpack.encode(recording))


if __name__ == "__main__":
    main()
