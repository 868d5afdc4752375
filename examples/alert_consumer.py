"""Follow a network's alerts, missing none across restarts.

    python examples/alert_consumer.py localhost:9092 radiation.alerts

It needs kafka-python alone. Replace `notify` with your pager, mail or chat. For Alertmanager or a
webhook there is no need: `fieldwatch notify` delivers to those.
"""

import argparse
import json
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaConsumer


def notify(event: str, name: str, message: str) -> None:
    """After a crash here, the last notices come again: merge them by `name`."""
    print(event.upper(), name, message, sep="  ", flush=True)


def notices(alerts: list[dict[str, Any]]) -> Iterator[tuple[str, str, str]]:
    """One event pages once: the sites that rise or fall together share a cluster."""
    clusters = (alert["cluster"] for alert in alerts if "cluster" in alert)
    fullest = {each["id"]: each for each in sorted(clusters, key=lambda each: each["open"])}
    for alert in alerts:
        event, cluster = alert["event"], alert.get("cluster")
        if cluster is None:
            yield event, alert["id"], alert["message"]
        elif event == "raised" and cluster["open"] == 1:
            yield event, cluster["id"], fullest[cluster["id"]]["message"]
        elif cluster["open"] == 0:
            yield event, cluster["id"], cluster["message"]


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
                for notice in notices([json.loads(record.value) for record in records]):
                    notify(*notice)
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
