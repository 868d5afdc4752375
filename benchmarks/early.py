"""How soon an early alert follows its readings, through Kafka and Redis: `make bench-early`."""

import json
import statistics
import time
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

import numpy as np
from kafka import TopicPartition

from benchmarks.live import Bench, bench, unless
from benchmarks.reporting import conclude
from schemas.network import Network
from tests.servers import wait_for

# A trial takes three hours, and all of them fit in one day.
SITES, QUIET_DAYS, TRIALS, USUAL, JUMP = 50, 15, 7, 20, 6
_FIRST_DAY = datetime(2020, 1, 6, tzinfo=UTC).timestamp()
_PATIENCE = 60


def send_hour(live: Bench, network: Network, hour: int, leaking: str | None = None) -> None:
    """One reading from each site at twenty past, which is beyond the last hour's grace."""
    draw, when = np.random.default_rng(hour), _FIRST_DAY + 3600 * hour + 1200
    for site in network.sites.ids:
        value = int(draw.poisson(USUAL * (JUMP if site == leaking else 1)))
        reading = json.dumps({"site": site, "time": when, "value": value})
        live.producer.produce(network.topics.readings, reading, site)
    live.producer.flush(_PATIENCE)


def is_raised(consumer: Any, site: str) -> bool:
    """Wait for the site's early alert."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        for records in consumer.poll(timeout_ms=20).values():
            alerts = (json.loads(record.value) for record in records)
            if any((a["site"], a["event"], "as_of" in a) == (site, "raised", True) for a in alerts):
                return True
    return False


def main() -> None:
    with bench() as live, closing(live.kafka.consumer(fetch_max_wait_ms=20)) as consumer:
        network = live.network(SITES, grace="10m", more='window.provisional = "1h"', period="1d")
        replica, hour = live.replica([network]).wait_until_ready(600), 24 * QUIET_DAYS
        consumer.assign([TopicPartition(network.topics.alerts, 0)])
        for quiet in range(hour):
            send_hour(live, network, quiet)
        times, pauses = [], np.random.default_rng(0).uniform(1, 3, TRIALS)
        for site, pause in zip(network.sites.ids, pauses, strict=False):
            send_hour(live, network, hour)
            send_hour(live, network, hour + 1, leaking=site)
            due, name = _FIRST_DAY + 3600 * (hour + 1), "provisional_as_of_timestamp_seconds"
            wait_for(lambda n=name, t=due: replica.metric(f"fieldwatch_{n}") == t, "a look", 900)
            # The service asks for readings every 2 s, and they may come at any point of that.
            time.sleep(pause)
            began, hour = time.monotonic(), hour + 2
            send_hour(live, network, hour)
            times += [time.monotonic() - began] if is_raised(consumer, site) else []
            hour += 1
    if times:
        print(
            f"from the readings that end the hour's grace to the alert, at {SITES} sites: "
            f"median {statistics.median(times):.1f} s, worst {max(times):.1f} s"
        )
    conclude(
        unless(len(times) == TRIALS, f"{TRIALS} jumps of {JUMP} times, each at its first look")
    )


if __name__ == "__main__":
    main()
