"""Trying the servers out, for `fieldwatch check`. Nothing is created, joined or committed."""

import secrets
from contextlib import closing, suppress
from typing import Any

from kafka import errors
from redis import ResponseError

from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import read_last
from consumer.connections.redis import RedisConnection
from schemas.network import Network


def probe_kafka(kafka: KafkaConnection, network: Network) -> list[str]:
    """Sentences on the cluster and the network's topics. Raises UserError."""
    topics = network.topics
    needs = {
        topics.readings: {"READ"},
        topics.estimates: {"READ", "WRITE"},
        topics.rejected: {"READ", "WRITE"},
    }
    found = [f"Kafka at {kafka.servers} answers over {kafka.protocol}"]
    with kafka.explained(), kafka.admin() as admin:
        described = {topic["name"]: topic for topic in admin.describe_topics(list(needs))}
        for name, rights in needs.items():
            topic = described[name]
            error = errors.for_code(topic["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                found.append(f"{name} does not exist yet; `fieldwatch run` creates it")
                continue
            if error is errors.TopicAuthorizationFailedError or (
                error is errors.NoError and rights - set(topic["authorized_operations"] or rights)
            ):
                raise errors.TopicAuthorizationFailedError(name)
            count = len(topic["partitions"])
            found.append(f"{name} has {count} partition{'' if count == 1 else 's'}")
    return found


def probe_redis(redis: RedisConnection, network: Network) -> list[str]:
    """Sentences on the server, once a short-lived key has shown that we may write there."""
    key = f"fieldwatch:{{{network.name}}}:probe:{secrets.token_hex(6)}"
    found = [f"Redis at {redis.address} answers, and takes writes"]
    with redis.explained(), closing(redis.client()) as client:
        client.set(key, b"", ex=10)
        client.unlink(key)
        # Many hosted servers and narrow ACLs forbid INFO.
        with suppress(ResponseError):
            policy = client.info("memory").get("maxmemory_policy", "")
            if policy.startswith("allkeys"):
                found.append(
                    f"Its maxmemory-policy, {policy}, may evict snapshots, which then have to be "
                    "rebuilt from Kafka; prefer noeviction"
                )
    return found


def peek(kafka: KafkaConnection, topic: str, count: int) -> list[Any]:
    """Up to `count` of a topic's latest committed records, oldest first. Raises UserError."""
    with kafka.explained():
        records = sorted(read_last(kafka, topic, count), key=lambda record: record.timestamp)
    return records[max(0, len(records) - count) :]
