"""Trying the servers out, for `fieldwatch check`. Nothing is created, joined or committed."""

import secrets
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import errors

from consumer.connections.admin import Admin
from consumer.connections.audit import audit_kafka, audit_redis, compaction_found, remarks
from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import first_holes, read_last
from consumer.connections.redis import RedisConnection
from consumer.connections.topics import rebuilt_from, topics_in_use
from schemas.finding import Finding
from schemas.network import Network
from schemas.wording import counted


def probe_kafka(kafka: KafkaConnection, network: Network) -> list[str]:
    """Sentences on the cluster and the network's topics. Raises UserError."""
    needs = {
        name: {"READ"} if role == "readings" else {"READ", "WRITE"}
        for name, role in topics_in_use(network).items()
        if role in (*rebuilt_from(network), "provisional")
    }
    found = [f"Kafka at {kafka.servers} answers over {kafka.protocol}"]
    with kafka.explained(), Admin(kafka) as admin:
        described = admin.topics(needs)
        for name, rights in needs.items():
            if (topic := described.get(name)) is None:
                found.append(f"{name} does not exist yet; `fieldwatch run` creates it")
            elif rights - (topic.rights or rights):
                raise errors.TopicAuthorizationFailedError(name)
            else:
                found.append(f"{name} has {counted(len(topic.partitions), 'partition')}")
        try:
            findings = audit_kafka(admin, network)
            found += remarks(admin, network)
        except errors.KafkaError as error:
            why = kafka.explain(error) or error
            findings = [Finding("unchecked", "kafka", f"The topics were not checked: {why}")]
    return found + warnings(findings)


def probe_redis(redis: RedisConnection, network: Network) -> list[str]:
    """Sentences on the server, once a short-lived key has shown that we may write there."""
    key = f"fieldwatch:{{{network.name}}}:probe:{secrets.token_hex(6)}"
    with redis.explained(), closing(redis.client()) as client:
        client.set(key, b"", ex=10)
        client.unlink(key)
        findings = audit_redis(client)
    return [f"Redis at {redis.address} answers, and takes writes", *warnings(findings)]


def warnings(findings: Iterable[Finding]) -> list[str]:
    """One line for each, with the code that the runbook lists it under."""
    return [f"Warning: {found.text} ({found.code})" for found in findings]


def probe_holes(kafka: KafkaConnection, topic: str) -> list[str]:
    """A warning if compaction has been at the oldest records, which it reaches first."""
    try:
        holes = first_holes(kafka, topic)
    except errors.KafkaError as error:
        return [f"Warning: {topic} was not checked for earlier compaction: {error} (unchecked)"]
    return warnings(compaction_found(topic, *hole) for hole in sorted(holes.items())[:1])


def peek(kafka: KafkaConnection, topic: str, count: int) -> list[Any]:
    """Up to `count` of a topic's latest committed records, oldest first. Raises UserError."""
    with kafka.explained():
        records = sorted(read_last(kafka, topic, count), key=lambda record: record.timestamp)
    return records[max(0, len(records) - count) :]
