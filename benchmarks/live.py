"""What the benchmarks of the running service share: networks, their input, and replicas."""

import json
import random
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import psutil
from confluent_kafka import Producer

from consumer.connections.kafka import KafkaConnection
from consumer.connections.topics import ensure_topics
from consumer.ingest.network import load_network
from consumer.local.stack import Stack, local_stack
from consumer.local.stack.processes import Workspace
from schemas.network import Network
from tests.servers import Replica, committed

_FIRST_HOUR = int(datetime(2020, 1, 1, tzinfo=UTC).timestamp())
Encoding = str | Callable[[dict], bytes]
MOMENT = 'engine = "moment"'
SMALL_PARTICLE = "samples = 50, proposals = 10, sweeps = 3"


@dataclass(frozen=True)
class Bench:
    """The local stack, and a producer (librdkafka) that takes little CPU from the service."""

    stack: Stack
    workspace: Workspace
    producer: Producer

    @property
    def kafka(self) -> KafkaConnection:
        return KafkaConnection(self.stack.kafka)

    def network(
        self,
        sites: int,
        options: str = MOMENT,
        grace: str = "0s",
        more: str = "",
        period: str = "1h",
    ) -> Network:
        """A new network with its topics. `options` are `[filter]`'s; `more` is TOML."""
        name, draw = f"n{uuid.uuid4().hex[:8]}", random.Random(0)
        rows = (f"s{site},{draw.random():.4f},{draw.random():.4f}\n" for site in range(sites))
        path = Path(self.workspace.folder, f"{name}.toml")
        path.with_suffix(".csv").write_text("site,x,y\n" + "".join(rows))
        path.write_text(
            f'name = "{name}"\nsites = "{name}.csv"\nfilter = {{ {options} }}\n'
            f'window.period = "{period}"\nwindow.grace = "{grace}"\n{more}\n'
        )
        network = load_network(path)
        ensure_topics(self.kafka, network)
        return network

    def send(
        self,
        network: Network,
        periods: Iterable[int],
        readings: int = 1,
        encoding: Encoding = "json",
    ) -> None:
        """Send so many readings from each site in each period, one to a record."""
        encode = encoding if callable(encoding) else getattr(msgspec, encoding).encode
        for period in periods:
            draw = random.Random(period)
            for number in range(readings):
                # From twenty past, so that the first reading is beyond the last period's grace.
                second = _FIRST_HOUR + 3600 * period + 1200 + 2400 * number // readings
                time = datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
                for site in network.sites.ids:
                    value = encode({"site": site, "time": time, "value": draw.randint(14, 26)})
                    while len(self.producer) > 50_000:
                        self.producer.poll(0.01)
                    self.producer.produce(network.topics.readings, value, site)
        if self.producer.flush(120):
            raise RuntimeError("Kafka did not take the readings")

    def replica(self, networks: Sequence[Network], **variables: str) -> Replica:
        """A replica with the default session timeout, in a group named for its first network."""
        variables = {"FIELDWATCH_SESSION_TIMEOUT": "10s", **variables}
        return Replica(
            self.workspace,
            self.stack.environment,
            *(network.path for network in networks),
            FIELDWATCH_GROUP=networks[0].name,
            **variables,
        )

    def periods_published(self, network: Network) -> int:
        """How many there are, having checked that each is there once and in order."""
        records = committed(self.kafka, network.topics.estimates)
        if [json.loads(record.value)["step"] for record in records] != list(range(len(records))):
            raise RuntimeError(f"{network.name} lost or repeated a period")
        return len(records)


@contextmanager
def bench() -> Iterator[Bench]:
    with local_stack() as stack, Workspace() as workspace:
        settings = {"bootstrap.servers": stack.kafka, "enable.idempotence": True, "log_level": 0}
        print(f"{stack.description}; {psutil.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f}")
        yield Bench(stack, workspace, Producer(settings))


def published(replica: Replica) -> int:
    """The estimates that this process has committed."""
    return int(replica.metric("fieldwatch_published_total", kind="estimates") or 0)


def cpu_seconds(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def megabytes(replica: Replica) -> float:
    """Resident memory."""
    return psutil.Process(replica.process.pid).memory_info().rss / 1e6


def unless(holds: bool, claim: str) -> list[str]:
    """Print a target that is met, and return one that is missed."""
    if holds:
        print(f"met: {claim}", flush=True)
    return [] if holds else [claim]
