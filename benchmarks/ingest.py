"""The service's records a second beside a bare kafka-python poll loop: `make bench-ingest`."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition

from benchmarks.live import Bench, bench, cpu_seconds, unless
from benchmarks.reporting import conclude
from schemas.network import Network

SITES, PERIODS, READINGS, ROUNDS = 20, 20, 1500, 3
RECORDS = SITES * PERIODS * READINGS


class Rate(NamedTuple):
    """Records a second, and records a second of the process's CPU time."""

    wall: float
    cpu: float


def rate(samples: list[tuple[float, float, float]]) -> Rate:
    """From (records, time, CPU time), leaving out the start and the end."""
    inside = [sample for sample in samples if 0 < sample[0] < RECORDS]
    records, wall, cpu = (last - first for first, last in zip(inside[0], inside[-1], strict=True))
    return Rate(records / wall, records / cpu)


def bare_loop(servers: str, topic: str) -> Rate:
    """Polls, and does not even look at the records."""
    samples, read = [], 0
    with KafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        while read < RECORDS:
            read += sum(map(len, consumer.poll(timeout_ms=1000).values()))
            samples.append((read, time.monotonic(), time.process_time()))
    return rate(samples)


def service(live: Bench, network: Network) -> Rate:
    """Decodes, sums, filters, snapshots and commits."""
    replica, samples, read = live.replica([network]), [], 0.0
    while read < RECORDS:
        if not replica.running:
            raise RuntimeError(replica.output())
        time.sleep(0.3)
        read = replica.metric("fieldwatch_readings_total", outcome="counted") or 0
        samples.append((read, time.monotonic(), cpu_seconds(replica.process.pid)))
    replica.stop()
    if live.periods_published(network) != PERIODS - 1:
        raise RuntimeError("the service did not publish every closed period")
    return rate(samples)


def main() -> None:
    misses = []
    with bench() as live, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        print(f"{RECORDS:,} records of one reading each; medians of {ROUNDS} rounds")
        for encoding in ("json", "msgpack"):
            pairs = []
            for _ in range(ROUNDS):
                network = live.network(SITES)
                live.send(network, range(PERIODS), READINGS, encoding)
                bare = apart.submit(bare_loop, live.stack.kafka, network.topics.readings).result()
                pairs.append((bare, service(live, network)))
            shares = {}
            for clock in Rate._fields:
                rates = [[getattr(each, clock) for each in pair] for pair in pairs]
                theirs, ours = map(statistics.median, zip(*rates, strict=True))
                shares[clock] = statistics.median(ours / theirs for theirs, ours in rates)
                print(
                    f"{encoding}, by {clock} time: bare loop {theirs:,.0f}/s, "
                    f"service {ours:,.0f}/s, {shares[clock]:.0%}"
                )
            misses += unless(shares["wall"] >= 0.7, f"70% of the bare loop on {encoding}")
    conclude(misses)


if __name__ == "__main__":
    main()
