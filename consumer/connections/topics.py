"""Creating a network's topics."""

from collections.abc import Collection
from typing import Any

from kafka import errors

from consumer.connections.kafka import KafkaConnection
from schemas.network import Network

_DAY_MS = 86_400_000
# Estimates are what a lost filter is rebuilt from. Recovery also needs each rejection for as long
# as its reading is kept, which on most clusters is a week.
_RETENTION_MS = {"estimates": -1, "rejected": 90 * _DAY_MS}


def ensure_topics(
    kafka: KafkaConnection, network: Network, wanted: Collection[str] | None = None
) -> None:
    """Create those of the network's topics that are missing, and wait until they can be used.

    `wanted` names the topics; by default they are the readings, estimates and rejected topics.
    """
    topics = network.topics
    names = list(wanted or (topics.readings, topics.estimates, topics.rejected))
    roles = {name: role for role, name in vars(topics).items()}
    with kafka.admin() as admin:
        # Asking first lets a user who may not create topics run on those made for them.
        missing = {}
        for topic in admin.describe_topics(names):
            error = errors.for_code(topic["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                missing[topic["name"]] = _layout(network, roles[topic["name"]])
            elif error is errors.TopicAuthorizationFailedError:
                raise error(topic["name"])
        if missing:
            for topic in admin.create_topics(missing, raise_errors=False)["topics"]:
                error = errors.for_code(topic["error_code"])
                if error is errors.TopicAuthorizationFailedError:
                    raise error(topic["name"])
                if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                    raise error(f"creating {topic['name']}: {topic['error_message']}")
        admin.wait_for_topics(names, timeout_ms=60_000)


def _layout(network: Network, role: str) -> dict[str, Any]:
    configs = {"cleanup.policy": "delete"}
    if role in _RETENTION_MS:
        configs["retention.ms"] = str(_RETENTION_MS[role])
    # One partition keeps an output topic in order.
    partitions = network.settings.topics.partitions if role == "readings" else 1
    return {"num_partitions": partitions, "configs": configs}
