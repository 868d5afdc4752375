"""The service's records a second beside a bare kafka-python poll loop: `make bench-ingest`."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from operator import truediv
from statistics import median
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition

from benchmarks.live import Bench, Encoding, bench, cpu_seconds, unless
from benchmarks.reporting import conclude
from consumer.connections.registry import PREFIX
from schemas.network import Network
from tests.consumer.connections.registries import WRITERS, StandInRegistry

SITES, PERIODS, READINGS, ROUNDS = 20, 20, 1500, 3
RECORDS = SITES * PERIODS * READINGS
ENCODINGS = ("json", "msgpack", "avro", "protobuf")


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


def service(live: Bench, network: Network, registry: str) -> Rate:
    """Decodes, sums, filters, snapshots and commits."""
    replica, samples, read = live.replica([network], **{PREFIX: registry}), [], 0.0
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


def encoder(encoding: str, registry: str) -> Encoding:
    """Avro and Protobuf come from Confluent's serializers, which are slow, so rounds share them."""
    if encoding not in WRITERS:
        return encoding
    write = WRITERS[encoding](registry, encoding, 1)
    cached = cache(lambda *fields: write(dict(fields)))
    return lambda reading: cached(*reading.items())


def network_for(live: Bench, encoding: str) -> Network:
    network = live.network(SITES)
    if encoding in WRITERS:
        with network.path.open("a") as file:
            file.write(f'input = {{ format = "{encoding}" }}\n')
    return network


def main() -> None:
    misses, rounds = [], {encoding: [] for encoding in ENCODINGS}
    with (
        bench() as live,
        StandInRegistry() as registry,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart,
    ):
        print(f"{RECORDS:,} records of one reading each; medians of {ROUNDS} rounds")
        encoders = {encoding: encoder(encoding, registry.url) for encoding in ENCODINGS}
        # The encodings take turns, so that a change in the machine's load falls on all alike.
        for encoding in ENCODINGS * ROUNDS:
            network = network_for(live, encoding)
            live.send(network, range(PERIODS), READINGS, encoders[encoding])
            bare = apart.submit(bare_loop, live.stack.kafka, network.topics.readings).result()
            rounds[encoding].append((bare, service(live, network, registry.url)))
    for encoding, pairs in rounds.items():
        of_loop, of_json = {}, {}
        for clock in Rate._fields:
            theirs, ours = ([getattr(pair[side], clock) for pair in pairs] for side in (0, 1))
            json = [getattr(pair[1], clock) for pair in rounds["json"]]
            of_loop[clock], of_json[clock] = (
                median(map(truediv, ours, other)) for other in (theirs, json)
            )
            print(
                f"{encoding}, by {clock} time: bare loop {median(theirs):,.0f}/s, service "
                f"{median(ours):,.0f}/s, {of_loop[clock]:.0%} of the loop, "
                f"{of_json[clock]:.0%} of JSON"
            )
        if encoding in WRITERS:
            misses += unless(of_json["cpu"] >= 0.5, f"half the speed of JSON on {encoding}")
        else:
            misses += unless(of_loop["wall"] >= 0.7, f"70% of the bare loop on {encoding}")
    conclude(misses)


if __name__ == "__main__":
    main()
