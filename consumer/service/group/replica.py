"""One `fieldwatch run`: prepares its networks, joins the group, and serves those it is assigned."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

from kafka.errors import BrokerResponseError, KafkaError
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from redis import RedisError

from consumer.connections.outages import is_transient
from consumer.ingest.network import load_network, ready_to_filter
from consumer.pipeline.estimation.estimator import Estimator
from consumer.service.group import preflight
from consumer.service.group.membership import Membership
from consumer.service.group.owner import Owner
from consumer.service.http import metrics
from consumer.service.http.web import Reply, serving, verdict
from consumer.service.options import Options
from consumer.service.servers import REFUSALS, Servers
from consumer.service.status import State, Status
from consumer.view.status import status_page
from schemas.errors import UserError
from schemas.network import Network

log = logging.getLogger(__name__)

_LAST_COMMIT_SECONDS, _LEAVE_SECONDS = 2.0, 3.0


class Replica:
    """A network that fails is shown as failed. Only when all are beyond help does `run` raise."""

    def __init__(self, servers: Servers, options: Options) -> None:
        self._servers, self._options = servers, options
        self._statuses: dict[str, Status] = {}
        self._offered: dict[str, tuple[Network, Estimator]] = {}
        self._owners: dict[str, Owner] = {}
        self._retired: list[Owner] = []
        self._membership: Membership | None = None
        self._starting = "starting"
        self._stopping = False
        # Unlike an Event, this may be set from a signal handler.
        self._wake: SimpleQueue[None] = SimpleQueue()

    def run(self, files: Sequence[Path], overrides: Sequence[str] | None) -> None:
        """Serve until `stop`. Raises UserError."""
        registry = metrics.registry(self.statuses, self._options.site_metrics)
        routes = {
            "/": self._status_page,
            "/metrics": lambda: Reply(generate_latest(registry), CONTENT_TYPE_PLAIN_0_0_4),
            "/healthz": lambda: verdict(self._unhealthy()),
            "/readyz": lambda: verdict(self._unready()),
        }
        self._load(files, overrides)
        with serving(self._options.listen, routes):
            self._prepare()
            networks = [network for network, _ in self._offered.values()]
            membership = Membership(self._servers, self._options, networks, self._note_change)
            self._membership = membership
            membership.join()
            try:
                self._serve(membership)
            finally:
                self._hand_over(membership)

    def stop(self) -> None:
        """Hand the networks over, and return from `run`. Safe in a signal handler."""
        self._stopping = True
        self._note_change()

    @property
    def joined(self) -> bool:
        """Whether there may be something to hand over."""
        return self._membership is not None

    @property
    def busy(self) -> bool:
        """Whether a network's thread outlived its notice, as one in a long step will."""
        return not all(owner.join(0) for owner in self._retired)

    def statuses(self) -> list[Status]:
        """Every network, in the order of the command line."""
        return list(self._statuses.values())

    def _load(self, files: Sequence[Path], overrides: Sequence[str] | None) -> None:
        for path in files:
            status = Status(str(path), None)
            with self._isolating(status):
                network = load_network(path, overrides)
                if twin := self._statuses.get(network.name):
                    other = twin.network.path if twin.network else twin.name
                    raise UserError(f"{path}: name: {other} is called {network.name!r} too")
                status.name, status.network = network.name, network
                self._offered[network.name] = (network, Estimator(ready_to_filter(network)))
            self._statuses[status.name] = status
        self._give_up_if_hopeless()

    def _prepare(self) -> None:
        warm = set()
        with self._servers.explained(), self._servers.admin() as admin:
            for name, (network, _) in list(self._offered.items()):
                with self._isolating(self._statuses[name]):
                    prepare = partial(preflight.prepare_topics, admin, network)
                    # A Kafka that has never answered may be a wrong address.
                    self._await(prepare, lambda error: admin.connected and is_transient(error))
            self._give_up_if_hopeless()
            self._await(self._servers.redis.ping, lambda error: not isinstance(error, REFUSALS))
        self._starting = "warming up the filters"
        for name, (network, estimator) in list(self._offered.items()):
            if (kernels := preflight.kernels_of(network)) not in warm:
                with self._isolating(self._statuses[name]):
                    preflight.warm_up(network, estimator)
                    warm.add(kernels)
        self._give_up_if_hopeless()
        for status in self.statuses():
            if status.state is State.FAILED:
                log.error("failed: %s", status.detail, extra={"network": status.name})

    def _await(self, ask: Callable[[], object], may_pass: Callable[[Exception], bool]) -> None:
        """Ask a server until it answers, or fails in a way that waiting will not fix."""
        while not self._stopping:
            try:
                ask()
                return
            except (KafkaError, RedisError) as error:
                if not may_pass(error):
                    raise
                trouble = f"waiting: {self._servers.explain(error)}"
            if trouble != self._starting:
                log.warning("%s", trouble)
            self._starting = trouble
            time.sleep(0.5)

    @contextmanager
    def _isolating(self, status: Status) -> Iterator[None]:
        """Confine a failure to its own network."""
        try:
            yield
        except UserError as error:
            status.detail = str(error)
        except KafkaError as error:
            # An outage is every network's. A refusal, as of a topic's name or size, is this one's.
            if error.retriable or not isinstance(error, BrokerResponseError):
                raise
            status.detail = self._servers.explain(error)
        except Exception as error:
            log.exception("could not be prepared", extra={"network": status.name})
            status.detail = f"{status.name}: {type(error).__name__}: {error}"
        else:
            return
        status.state = State.FAILED
        self._offered.pop(status.name, None)

    def _give_up_if_hopeless(self) -> None:
        if all(name in self._owners and self._owners[name].refused for name in self._offered):
            details = dict.fromkeys(status.detail for status in self.statuses())
            raise UserError("\n".join(details))

    def _note_change(self) -> None:
        self._wake.put(None)

    def _serve(self, membership: Membership) -> None:
        while not self._stopping:
            if membership.refusal:
                raise membership.refusal
            self._follow(membership)
            self._give_up_if_hopeless()
            try:
                self._wake.get(timeout=0.25)
            except Empty:
                self._retired = [owner for owner in self._retired if not owner.join(0)]

    def _follow(self, membership: Membership) -> None:
        assigned = membership.share.networks
        for name in self._owners.keys() - assigned:
            self._retire(name)
        for name, (network, estimator) in self._offered.items():
            if name in assigned and name not in self._owners:
                alone = len(self._offered) == 1
                owner = Owner(
                    network, estimator, self._servers, self._options, membership.holds, alone
                )
                self._owners[name], self._statuses[name] = owner, owner.status
                owner.start()

    def _retire(self, name: str) -> None:
        owner = self._owners.pop(name)
        owner.stop()
        self._retired.append(owner)
        self._statuses[name] = Status(name, owner.status.network)
        if not owner.refused:
            log.info("handing over", extra={"network": name})

    def _hand_over(self, membership: Membership) -> None:
        self._stopping = True
        for name in list(self._owners):
            self._retire(name)
        deadline = time.monotonic() + _LAST_COMMIT_SECONDS
        for owner in self._retired:
            owner.join(deadline - time.monotonic())
        membership.leave(_LEAVE_SECONDS)

    def _status_page(self) -> Reply:
        page = status_page(self.statuses(), self._unhealthy(), self._unready())
        return Reply(page, "text/html; charset=utf-8")

    def _unhealthy(self) -> list[str]:
        problems = [
            f"{status.name} has made no progress ({status.detail or status.state})"
            for status in self.statuses()
            if status.stuck
        ]
        if self._membership and self._membership.stuck:
            problems.append(f"the Kafka group is silent ({self._membership.trouble})")
        return problems

    def _unready(self) -> list[str]:
        if self._stopping:
            return ["stopping"]
        if self._membership is None:
            return [self._starting]
        problems = [self._membership.trouble] if self._membership.trouble else []
        assigned = self._membership.share.networks
        for status in self.statuses():
            due = status.state is State.STANDBY and status.name in assigned
            if due or status.state in (State.RESTORING, State.WAITING):
                problems.append(f"{status.name} is {status.state}: {status.detail}".rstrip(": "))
        return problems + self._unhealthy()
