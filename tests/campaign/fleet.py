"""The service's replicas, restarted as an orchestrator would."""

import re
import subprocess
import sys
import tarfile
import threading
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from tests.servers import Replica, wait_for

REPLICAS, SESSION_TIMEOUT = 3, 3
RELEASE = "1afdf03"
_OWNED = re.compile(r'^fieldwatch_network_owned\{network="(.*?)"\} 1', re.MULTILINE)


class Stalled(Exception):
    """The service has stopped, or did not catch up in time."""


def fetch_release(folder):
    """The source of the last release. It is kept in `folder`, and so are its compiled kernels."""
    source = folder / RELEASE
    if not source.is_dir():
        command = ["git", "archive", RELEASE, "consumer", "filtercore", "schemas"]
        with tarfile.open(
            fileobj=BytesIO(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
        ) as archive:
            archive.extractall(source.with_suffix(".part"), filter="data")
        source.with_suffix(".part").rename(source)
    return source


class Fleet:
    """The first replica is behind the cluster's links. With `release`, all begin on that source."""

    def __init__(self, cluster, workspace, subjects, overrides, group, release=None):
        self._cluster, self._workspace = cluster, workspace
        self._subjects, self._overrides = subjects, overrides
        self._variables = {
            "FIELDWATCH_GROUP": group,
            "FIELDWATCH_SESSION_TIMEOUT": f"{SESSION_TIMEOUT}s",
            # Short enough that a frozen broker outlasts the deadline of a commit.
            "FIELDWATCH_STALL_TIMEOUT": "12s",
        }
        self._held, self._lock = set(), threading.Lock()
        self.failed_starts = 0
        # The first by itself, so that only it has to compile the filters.
        self.replicas = [self._launch(0, release).wait_until_ready(timeout=600)]
        self.replicas += [self._launch(place, release) for place in range(1, REPLICAS)]
        self.released = list(self.replicas) if release else []

    def owned(self, replica):
        """The networks that a replica says are its own."""
        return set(_OWNED.findall(replica.get("/metrics")[1]))

    def owner(self, candidates):
        """The first of these replicas that serves a network, as soon as one does."""

        def found():
            return next(filter(self.owned, candidates), None)

        return wait_for(found, "a replica to be assigned a network", interval=0.3)

    @contextmanager
    def stopped(self, replicas, *, kill):
        """Keep replicas down for the length of the block. Gives their exit statuses."""
        with self._lock:
            self._held.update(replicas)
        yield [replica.stop(kill=kill) for replica in replicas]
        with self._lock:
            self._held.difference_update(replicas)
            for replica in set(replicas) & set(self.replicas):
                replica.start()

    def upgrade(self, place):
        """Replace one replica with the present code, and wait until that is ready."""
        with self.stopped([self.replicas[place]], kill=False):
            self.replicas[place] = self._launch(place)
        self.replicas[place].wait_until_ready(timeout=600)

    def supervise(self):
        """A replica may give up only at its start, and only by saying that Kafka is away."""
        with self._lock:
            for replica in set(self.replicas) - self._held:
                if not replica.running:
                    last_life = replica.output().rpartition("listening on")[2]
                    if "took over" in last_life or not re.search(
                        "fieldwatch: Kafka at .* does not answer", last_life
                    ):
                        raise Stalled(f"a replica exited by itself: {last_life[-2000:]}")
                    self.failed_starts += 1
                    replica.start()

    def ready(self):
        self.supervise()
        return all(replica.get("/readyz")[0] == 200 for replica in self.replicas)

    def _launch(self, place, source=None):
        options = self._variables | (self._cluster.linked if place == 0 else {})
        if source:
            # -P, or the checkout that we run in would come first on the path.
            program = (sys.executable, "-P", "-m", "consumer")
            options |= {"program": program, "PYTHONPATH": str(source)}
        environment = self._cluster.stack.environment
        files = [subject.path for subject in self._subjects if subject.released or not source]
        return Replica(self._workspace, environment, *files, *self._overrides, **options)
