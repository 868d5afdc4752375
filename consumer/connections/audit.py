"""The preconditions of the guarantees, as one table of checks on the real topics and Redis."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from kafka import errors
from redis import ResponseError

from consumer.connections.admin import Admin, Partition, TopicMetadata
from consumer.connections.topics import (
    KEPT_FOR_EVER,
    REPLICAS,
    readings_needed_for,
    rebuilt_from,
    retention,
    topics_in_use,
)
from schemas.finding import Finding
from schemas.network import Network
from schemas.settings.input import KAFKA_TIMESTAMP, each_path
from schemas.wording import counted

UNAVAILABLE = "topic_unavailable"

_INTERNAL = ("__consumer_offsets", "__transaction_state")
_KEYS = (
    "cleanup.policy",
    "message.timestamp.type",
    "min.insync.replicas",
    "retention.bytes",
    "retention.ms",
    "unclean.leader.election.enable",
)
_NEEDED = {
    "readings": "readings that are unread or that a rebuild needs",
    "estimates": "old estimates, which a rebuild needs",
    "revisions": "old revisions, which a rebuild needs",
    "alerts": "alerts that a rebuild needs",
    "rejected": "rejections that a rebuild needs",
}


@dataclass(frozen=True)
class Subject:
    """A topic under audit. `role` is its key in `[topics]`, or `internal` for Kafka's own."""

    network: Network
    role: str
    topic: TopicMetadata
    config: dict[str, str]
    brokers: int
    readings_kept: float

    @property
    def replicas(self) -> int:
        return min((len(p.replicas) for p in self.topic.partitions), default=0)

    @property
    def min_in_sync(self) -> int:
        return int(self.config.get("min.insync.replicas", 1))


def _unavailable(s: Subject) -> str | None:
    if leaderless := [p for p in s.topic.partitions if p.leader < 0]:
        return (
            f"has no leader for {_partitions(leaderless)}, so it can be neither read nor written; "
            f"bring back {_brokers({b for p in leaderless for b in p.replicas})}"
        )
    # Kafka asks for no more than all the replicas.
    needed = min(s.min_in_sync, s.replicas)
    if short := [p for p in s.topic.partitions if len(p.in_sync) < needed]:
        return (
            f"has fewer in-sync replicas than its min.insync.replicas of {s.min_in_sync} for "
            f"{_partitions(short)}, so Kafka refuses writes (NOT_ENOUGH_REPLICAS); "
            f"bring back {_out_of_sync(short)}"
        )
    return None


def _under_replicated(s: Subject) -> str | None:
    if behind := [p for p in s.topic.partitions if len(p.in_sync) < len(p.replicas)]:
        return (
            f"has replicas out of sync for {_partitions(behind)}, so one more failure may stop "
            f"it; bring back {_out_of_sync(behind)}"
        )
    return None


def _few_replicas(s: Subject) -> str | None:
    wanted = s.network.settings.topics.replication_factor or min(REPLICAS, s.brokers)
    if s.replicas < min(wanted, REPLICAS if s.role == "internal" else wanted):
        return (
            f"has {counted(s.replicas, 'replica')}, so losing a broker may lose its records or "
            f"stop the network; raise that to {wanted} with kafka-reassign-partitions.sh"
        )
    return None


def _min_in_sync(s: Subject) -> str | None:
    wanted = s.network.settings.topics.min_insync_replicas
    if "min.insync.replicas" not in s.config or s.min_in_sync == wanted:
        return None
    if s.replicas >= REPLICAS and s.min_in_sync < 2:
        return (
            "takes a write that only one broker has, so losing that broker may lose or repeat "
            "committed work; set its min.insync.replicas to 2"
        )
    if s.min_in_sync >= s.replicas > 1:
        return (
            "needs every replica in sync, so restarting any broker stops the network; set its "
            f"min.insync.replicas to {s.replicas - 1}, or add a replica"
        )
    return None


def _unclean_election(s: Subject) -> str | None:
    if s.config.get("unclean.leader.election.enable") == "true":
        return (
            "may elect a leader that lacks committed records, which are then lost; set its "
            "unclean.leader.election.enable to false"
        )
    return None


def _compacted(s: Subject) -> str | None:
    if "compact" in s.config.get("cleanup.policy", ""):
        return (
            f"is compacted: Kafka keeps only the last record with each key, and so may drop "
            f"{_NEEDED[s.role]}; set its cleanup.policy to delete"
        )
    return None


def _short_retention(s: Subject) -> str | None:
    if "delete" not in s.config.get("cleanup.policy", "") or "retention.ms" not in s.config:
        return None
    kept, needed = retention(s.config), readings_needed_for(s.network)
    if s.role in KEPT_FOR_EVER:
        return f"drops {_NEEDED[s.role]}; set its retention.ms to -1" if kept < inf else None
    # A rebuild rereads only unpublished readings, however long the others are kept.
    if kept >= (needed if s.role == "readings" else min(needed, s.readings_kept)):
        return None
    late = ", window.lateness" if s.network.settings.window.lateness else ""
    return (
        f"keeps records for {kept / 3600:,.3g} h, which is less than a period, its grace{late} and "
        f"topics.max_outage, and so may drop {_NEEDED[s.role]}; set its retention.ms to "
        f"{round(1000 * needed)} or more"
    )


def _size_retention(s: Subject) -> str | None:
    limit = int(s.config.get("retention.bytes", -1))
    if limit >= 0 and "delete" in s.config.get("cleanup.policy", ""):
        return (
            f"keeps only {limit:,} bytes in each partition, however new, and so may drop "
            f"{_NEEDED[s.role]}; set its retention.bytes to -1"
        )
    return None


def _timestamp_type(s: Subject) -> str | None:
    stamped = KAFKA_TIMESTAMP in each_path(s.network.settings.input.time or "time")
    if stamped and s.config.get("message.timestamp.type") == "LogAppendTime":
        return (
            f"stamps records on arrival, and input.time takes {KAFKA_TIMESTAMP}, so a delayed "
            "reading counts in the wrong period; set its message.timestamp.type to CreateTime, or "
            "put the time in the message"
        )
    return None


class Check(NamedTuple):
    """`trouble` says what is wrong with a topic, what that risks and how to fix it."""

    code: str
    trouble: Callable[[Subject], str | None]
    roles: Callable[[Network], Collection[str]] | None = None
    """The topics that it applies to; None for all."""


CHECKS = (
    Check(UNAVAILABLE, _unavailable),
    Check("under_replicated", _under_replicated),
    Check("few_replicas", _few_replicas),
    Check("min_insync_replicas", _min_in_sync),
    Check("unclean_election", _unclean_election),
    Check("compacted", _compacted, rebuilt_from),
    Check("short_retention", _short_retention, rebuilt_from),
    Check("size_retention", _size_retention, rebuilt_from),
    Check("timestamp_type", _timestamp_type, lambda _: ["readings"]),
)


def audit_kafka(admin: Admin, network: Network) -> list[Finding]:
    """What is wrong with those of the network's topics that exist, and with Kafka's own."""
    roles = topics_in_use(network) | dict.fromkeys(_INTERNAL, "internal")
    topics, hidden = _visible(admin, roles)
    configs = admin.configs(topics, _KEYS) if topics else {}
    brokers = admin.brokers()
    kept = max(retention(configs.get(name, {})) or inf for name in network.topics.inputs)
    findings: list[Finding] = []
    for name, topic in topics.items():
        subject = Subject(network, roles[name], topic, configs[name], brokers, kept)
        findings += _findings(subject)
    lacking = {"Describe": sorted(hidden), "DescribeConfigs": [t for t in topics if not configs[t]]}
    if grants := [f"{right} on {', '.join(names)}" for right, names in lacking.items() if names]:
        text = (
            "Kafka does not show the replication or settings of some topics, so they were not "
            f"checked; grant {' and '.join(grants)}"
        )
        findings.append(Finding("unchecked", "kafka", text))
    return findings


def remarks(admin: Admin, network: Network) -> Iterator[str]:
    """Risks that are so often chosen on purpose that only `check` speaks of them."""
    if admin.brokers() == 1:
        yield "Note: Kafka has one broker, so losing its disk loses everything; three survive that"
    for name, config in admin.configs(network.topics.inputs, _KEYS).items():
        if config.get("message.timestamp.type") == "CreateTime" and retention(config) < inf:
            yield (
                f"Note: producers set the timestamps on {name} (CreateTime), so readings stamped "
                f"over {retention(config) / 86400:,.3g} days ago may expire unread; stamp a "
                "backfill with the present, as `fieldwatch send` does"
            )


def audit_redis(client: Any) -> list[Finding]:
    """What is wrong with Redis. Many hosted servers and narrow ACLs forbid INFO."""
    memory = {}
    with suppress(ResponseError):
        memory = client.info("memory")
    policy = memory.get("maxmemory_policy")
    if policy is None:
        text = "Redis does not show its maxmemory-policy, so that was not checked; grant +info"
        return [Finding("unchecked", "redis", text)]
    # Snapshots have no expiry, so the volatile policies leave them alone.
    if policy.startswith("allkeys"):
        text = (
            f"Redis may evict snapshots (maxmemory-policy is {policy}), and each loss costs a "
            "rebuild; use noeviction"
        )
        return [Finding("eviction", "redis", text)]
    return []


def compaction_found(topic: str, partition: int, offsets: range) -> Finding:
    """For a hole in a log, which stays when the clean-up policy is changed back."""
    return Finding(
        "compacted_earlier",
        topic,
        f"compaction has removed records from {topic} partition {partition}, between offsets "
        f"{offsets.start} and {offsets.stop - 1}, and any that were unread are in no estimate; "
        "keep its cleanup.policy at delete",
    )


def _findings(subject: Subject) -> Iterator[Finding]:
    name = subject.topic.name
    for check in CHECKS:
        applies = check.roles is None or subject.role in check.roles(subject.network)
        if applies and (trouble := check.trouble(subject)):
            yield Finding(check.code, name, f"{name} {trouble}")


def _visible(admin: Admin, names: Collection[str]) -> tuple[dict[str, TopicMetadata], list[str]]:
    """The topics that exist, and the names of those that we may not ask about."""
    hidden: list[str] = []
    while names := [name for name in names if name not in hidden]:
        try:
            found = admin.topics(names)
        except errors.TopicAuthorizationFailedError as error:
            hidden.append(error.args[0])
        else:
            return {name: found[name] for name in names if name in found}, hidden
    return {}, hidden


def _partitions(partitions: list[Partition]) -> str:
    one = len(partitions) == 1
    return f"partition {partitions[0].number}" if one else f"{len(partitions)} partitions"


def _out_of_sync(partitions: list[Partition]) -> str:
    return _brokers({b for p in partitions for b in p.replicas if b not in p.in_sync})


def _brokers(ids: set[int]) -> str:
    return f"broker{'s' * (len(ids) > 1)} {', '.join(map(str, sorted(ids)))}"
