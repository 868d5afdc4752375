"""How long after its owner's end a standby publishes: `make bench-failover`."""

import statistics
import threading
import time
from itertools import count

from benchmarks.live import Bench, bench, published, unless
from benchmarks.reporting import conclude
from schemas.network import Network
from tests.servers import Replica, wait_for

ROUNDS, SESSION_TIMEOUT = 5, 10
# The paper's engine at its default size, so that the snapshot and the step are real ones.
SITES, SECONDS_A_PERIOD = 17, 2.0


def feed(live: Bench, network: Network, stop: threading.Event) -> None:
    for period in count():
        live.send(network, [period])
        if stop.wait(SECONDS_A_PERIOD):
            return


def take_over(replicas: list[Replica], kill: bool) -> float:
    """End the owner, and time the standby's first committed estimate."""
    for replica in replicas:
        replica.wait_until_ready(timeout=600)
    owner, standby = sorted(replicas, key=lambda each: not each.metric("fieldwatch_network_owned"))
    before = published(owner)
    wait_for(lambda: published(owner) > before, "the owner to publish", interval=0.05)
    began = time.monotonic()
    owner.stop(kill=kill)
    wait_for(lambda: published(standby), "the standby to publish", interval=0.05)
    took = time.monotonic() - began
    owner.start()
    return took


def main() -> None:
    with bench() as live:
        network, stop = live.network(SITES, 'engine = "particle"'), threading.Event()
        replicas = [live.replica([network]).wait_until_ready(600), live.replica([network])]
        feeder = threading.Thread(target=feed, args=(live, network, stop), daemon=True)
        feeder.start()
        misses = []
        for name, kill, limit in (("kill -9", True, SESSION_TIMEOUT + 5), ("SIGTERM", False, 5)):
            times = [take_over(replicas, kill) for _ in range(ROUNDS)]
            print(f"{name}: median {statistics.median(times):.1f} s, worst {max(times):.1f} s")
            misses += unless(max(times) <= limit, f"within {limit} s of {name}")
        stop.set()
        feeder.join()
        print(f"{live.periods_published(network)} periods, each once and in order")
    conclude(misses)


if __name__ == "__main__":
    main()
