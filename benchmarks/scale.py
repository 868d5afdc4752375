"""Many networks, many periods and a large backlog: `make bench-scale [ARGS="networks ..."]`."""

import argparse
import time

import psutil

from benchmarks.live import (
    MOMENT,
    SMALL_PARTICLE,
    Bench,
    bench,
    cpu_seconds,
    megabytes,
    published,
    unless,
)
from benchmarks.reporting import conclude, parse_parts
from consumer.connections.redis import RedisConnection
from tests.servers import Replica, wait_for

NETWORKS, SITES, IDLE_SECONDS = 100, 10, 30
# What "flat" and "bounded" mean here: growth as a share of the earlier or smaller case.
FLAT, BOUNDED = 0.02, 0.10


def running(replica: Replica) -> int:
    return int(replica.metric("fieldwatch_network_state", state="running") or 0)


def many_networks(live: Bench) -> list[str]:
    """What a network costs, from two replicas that share a hundred, and then from a failover."""
    networks = [live.network(SITES, grace="10m") for _ in range(NETWORKS)]
    alone = live.replica(networks[:1]).wait_until_ready(600)
    base = megabytes(alone)
    alone.stop()
    began = time.monotonic()
    replicas = [live.replica(networks) for _ in range(2)]
    even = [NETWORKS // 2] * 2
    wait_for(lambda: list(map(running, replicas)) == even, "an even share", 600, interval=1)
    print(f"{NETWORKS} networks of {SITES} sites: {even} after {time.monotonic() - began:.0f} s")

    def publish(first: int, stop: int, total: int) -> None:
        """One period at a time, so that each has a commit of its own, as it does when live."""
        for period in range(first, stop):
            for network in networks:
                live.send(network, [period])
            due = total - NETWORKS * (stop - 1 - period)
            wait_for(lambda due=due: sum(map(published, replicas)) >= due, "estimates", 600, 1)

    publish(0, 3, 2 * NETWORKS)
    pids = {
        "replicas": [replica.process.pid for replica in replicas],
        "broker": [live.stack.kafka_server.runner.process.pid],
    }

    def clocks() -> dict[str, float]:
        used = {name: sum(map(cpu_seconds, each)) for name, each in pids.items()}
        return {"wall": time.monotonic(), **used}

    # Let the commits that follow a read go by.
    time.sleep(6)
    start = clocks()
    time.sleep(IDLE_SECONDS)
    rested = clocks()
    publish(3, 13, 12 * NETWORKS)
    worked = clocks()
    for name in pids:
        idle = (rested[name] - start[name]) / (rested["wall"] - start["wall"])
        extra = worked[name] - rested[name] - idle * (worked["wall"] - rested["wall"])
        print(
            f"  CPU of the {name}: {1000 * idle / NETWORKS:.2f} ms a second for an idle network, "
            f"and {1000 * extra / (10 * NETWORKS):.1f} ms more a period"
        )
    process, share = psutil.Process(replicas[0].process.pid), even[0]
    with RedisConnection(live.stack.redis).client() as redis:
        stored = sum(redis.memory_usage(key, samples=0) or 0 for key in redis.scan_iter())
    print(
        f"  memory: {base:.0f} MB with one network, {(megabytes(replicas[0]) - base) / share:.1f} "
        f"MB for each more, and {stored / NETWORKS / 1e3:.0f} KB each in Redis\n"
        f"  {process.num_threads() / share:.1f} threads, {process.num_fds() / share:.1f} "
        f"descriptors and {len(process.net_connections()) / share:.1f} connections each"
    )

    began = time.monotonic()
    replicas.pop().stop(kill=True)
    wait_for(lambda: running(replicas[0]) == NETWORKS, "the takeover", 600, interval=0.5)
    print(f"  after kill -9, the other replica ran all in {time.monotonic() - began:.0f} s")
    publish(13, 14, published(replicas[0]) + NETWORKS)
    replicas[0].stop()
    whole = all(live.periods_published(network) == 13 for network in networks)
    return unless(whole, f"{NETWORKS} networks on two replicas, each period once")


def many_periods(live: Bench) -> list[str]:
    """Resident memory after each thousand periods, which come in fifty at a time."""
    misses = []
    for engine, options in (("moment", MOMENT), ("particle", SMALL_PARTICLE)):
        network = live.network(SITES, options)
        replica, sizes = live.replica([network]).wait_until_ready(600), []
        live.send(network, [0])
        for last in range(50, 10_001, 50):
            live.send(network, range(last - 49, last + 1))
            wait_for(lambda r=replica, due=last - 100: published(r) >= due, "estimates", 600)
            if last % 1000 == 0:
                wait_for(lambda r=replica, due=last: published(r) >= due, "estimates", 600)
                sizes.append(megabytes(replica))
        replica.stop()
        print(f"{engine}, MB after each 1,000 periods:", *(f"{size:.1f}" for size in sizes))
        growth = max(sizes[1:]) / sizes[1] - 1
        claim = f"{engine}: flat from period 2,000 to 10,000 ({growth:+.1%})"
        misses += unless(growth <= FLAT and live.periods_published(network) == 10_000, claim)
    return misses


def backlog(live: Bench) -> list[str]:
    """Peak resident memory while a backlog drains, and while ten times as much does."""
    peaks, readings = [], 100
    for periods in (300, 3000):
        network = live.network(SITES)
        live.send(network, range(periods + 1), readings)
        replica, peak = live.replica([network]), 0.0
        while published(replica) < periods:
            if not replica.running:
                raise RuntimeError(replica.output())
            for _ in range(20):
                peak = max(peak, megabytes(replica))
                time.sleep(0.05)
        replica.stop()
        peaks.append(peak)
        print(f"{periods * readings * SITES:,} records in {periods:,} periods: peak {peak:.0f} MB")
    growth = peaks[1] / peaks[0] - 1
    return unless(growth <= BOUNDED, f"bounded under ten times the backlog ({growth:+.1%})")


PARTS = {"networks": many_networks, "periods": many_periods, "backlog": backlog}


def main() -> None:
    misses = []
    for name in parse_parts(argparse.ArgumentParser(prog="make bench-scale"), PARTS).parts:
        with bench() as live:
            misses += PARTS[name](live)
    conclude(misses)


if __name__ == "__main__":
    main()
