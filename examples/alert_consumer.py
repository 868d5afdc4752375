"""Follow a network's alerts, missing none across restarts.

    python examples/alert_consumer.py localhost:9092 radiation.alerts

It needs kafka-python alone. Replace `notify` with your pager, mail or chat.
"""

import argparse
import json
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaConsumer


def notify(alert: dict[str, Any]) -> None:
    """After a crash here, the last events come again: pass `id` on as the key to merge them by."""
    print(alert["event"].upper(), alert["id"], alert["message"], sep="  ", flush=True)


def follow(servers: str, topic: str, group: str) -> None:
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=servers,
        group_id=group,
        # The default would also show the events of a failover's aborted transaction.
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
    )
    with closing(consumer):
        while True:
            batches = consumer.poll(timeout_ms=1000)
            for records in batches.values():
                for record in records:
                    notify(json.loads(record.value))
            # Only after notifying, so that a crash can repeat an event but never lose one.
            if batches:
                consumer.commit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print a network's alerts as they come.")
    parser.add_argument("servers", help="Kafka's bootstrap servers")
    parser.add_argument("topic", help="the alerts topic, NAME.alerts by default")
    parser.add_argument("--group", default="alert-example", help="remembers how far it has read")
    arguments = parser.parse_args()
    with suppress(KeyboardInterrupt):
        follow(arguments.servers, arguments.topic, arguments.group)
