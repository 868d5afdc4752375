"""One large network through Kafka and Redis, with default limits: `make bench-large`.

Its owner is killed twice, the second time with Redis emptied. All that it publishes must equal
what `replay` gives.
"""

import argparse
import json
import time
from collections.abc import Callable
from difflib import unified_diff
from itertools import islice, zip_longest
from pathlib import Path

from benchmarks.live import Bench, bench, cpu_seconds, megabytes, unless
from benchmarks.reporting import conclude
from consumer.connections.redis import RedisConnection
from schemas.network import Network
from tests.servers import Replica, committed, fieldwatch, wait_for

LOCAL = 'engine = "moment", approximation = "local"'
MODEL = 'model = { covariates = ["intercept", "site"], noise = "robust" }\nmaps.grid = [30, 30]'
PATIENCE = 900


class Trial:
    """Two replicas, and the periods sent so far. The last of those is still open."""

    def __init__(self, live: Bench, network: Network) -> None:
        self._live, self._network, self.sent = live, network, 0
        self.replicas = [live.replica([network]).wait_until_ready(PATIENCE)]
        self.replicas.append(live.replica([network]).wait_until_ready(PATIENCE))

    @property
    def owner(self) -> Replica:
        def found() -> Replica | None:
            return next((r for r in self.replicas if r.metric("fieldwatch_network_owned")), None)

        owner: Replica = wait_for(found, "an owner", PATIENCE)
        return owner

    def send(self) -> None:
        """The next period's readings, which close the one before."""
        self._live.send(self._network, [self.sent])
        self.sent += 1

    def wait(self, replica: Replica) -> None:
        """Until the replica has committed every closed period."""

        def done() -> bool:
            if not replica.running:
                raise RuntimeError(replica.output())
            return bool(replica.metric("fieldwatch_last_step") == self.sent - 2)

        wait_for(done, f"step {self.sent - 2}", PATIENCE, interval=0.25)

    def fail_over(self, meanwhile: Callable[[], object] = lambda: None) -> tuple[float, str]:
        """The seconds from kill -9 to the standby's first estimate, and its state's source."""
        owner = self.owner
        (standby,) = (replica for replica in self.replicas if replica is not owner)
        began = time.monotonic()
        owner.stop(kill=True)
        meanwhile()
        self.send()
        self.wait(standby)
        took = time.monotonic() - began
        rebuilt = standby.metric("fieldwatch_restores_total", source="kafka")
        owner.start()
        owner.wait_until_ready(PATIENCE)
        return took, "kafka" if rebuilt else "snapshot"


def measure_steps(trial: Trial, periods: int) -> None:
    """One period at a time, so that each has a commit of its own, as it does when live."""
    owner = trial.owner

    def clocks() -> dict[str, float]:
        name = "fieldwatch_step_duration_seconds_sum"
        phases = ("decode", "filter", "snapshot", "publish")
        spent = {phase: owner.metric(name, phase=phase) for phase in phases}
        return spent | {"CPU in all": cpu_seconds(owner.process.pid)}

    trial.send()
    marks = []
    for _ in range(periods + 1):
        trial.send()
        trial.wait(owner)
        marks.append(clocks())
    each = {name: (marks[-1][name] - start) / periods for name, start in marks[0].items()}
    print("seconds a period:", ", ".join(f"{name} {value:.2f}" for name, value in each.items()))
    size = owner.metric("fieldwatch_snapshot_size_bytes") / 1e6
    print(f"snapshot {size:.1f} MB; the owner has {megabytes(owner):.0f} MB in memory", flush=True)


def differences(live: Bench, network: Network, periods: int) -> list[str]:
    """What `tail` prints, beside what `replay` makes of the readings topic's records."""
    readings, maps = (Path(live.workspace.folder, name) for name in ("in.jsonl", "maps.jsonl"))
    records = committed(live.kafka, network.topics.readings)
    readings.write_bytes(b"".join(record.value + b"\n" for record in records))
    environment, misses = live.stack.environment, []
    done = fieldwatch(
        environment, "replay", network.path, readings, "--maps", maps, timeout=PATIENCE
    )
    for kind, replayed in ("estimates", done.stdout), ("maps", maps.read_text()):
        flags = ("--from-start", "--until-end", "--topic", kind)
        found = fieldwatch(environment, "tail", network.path, *flags).stdout.splitlines()
        sizes = [len(each.value) for each in committed(live.kafka, getattr(network.topics, kind))]
        print(f"{kind}: {sum(sizes) / periods / 1e6:.1f} MB in {len(sizes) / periods:.1f} parts")
        due = replayed.splitlines()[:periods]
        pairs = zip_longest(*(map(json.loads, side) for side in (found, due)))
        if wrong := next((pair for pair in pairs if pair[0] != pair[1]), None):
            sides = (json.dumps(each, indent=1).splitlines() for each in wrong)
            print(f"step {(wrong[0] or wrong[1])['step']} differs:")
            print(*islice(unified_diff(*sides), 40), sep="\n")
        misses += unless(not wrong and len(due) == periods, f"{periods} {kind}, equal to replay's")
    return misses


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench-large")
    parser.add_argument("--sites", type=int, default=10_000)
    parser.add_argument("--periods", type=int, default=5, help="how many are timed")
    options = parser.parse_args()
    with bench() as live, RedisConnection(live.stack.redis).client() as redis:
        network = live.network(options.sites, LOCAL, more=MODEL)
        trial = Trial(live, network)
        measure_steps(trial, options.periods)
        took, source = trial.fail_over()
        misses = unless(source == "snapshot", f"kill -9: from the snapshot in {took:.1f} s")
        past = trial.sent - 1
        took, source = trial.fail_over(redis.flushall)
        claim = f"kill -9 and a lost Redis: {past} periods rebuilt from Kafka in {took:.1f} s"
        misses += unless(source == "kafka", claim)
        for replica in trial.replicas:
            replica.stop()
        misses += differences(live, network, trial.sent - 1)
    conclude(misses)


if __name__ == "__main__":
    main()
