"""A replica on a thread of the test's own process, which spares the seconds that imports take."""

import threading

from consumer.connections.kafka import KafkaConnection
from consumer.connections.redis import RedisConnection
from consumer.local.stack.processes import LOOPBACK, free_port
from consumer.service.group import replica
from consumer.service.options import Options
from consumer.service.servers import Servers
from schemas.errors import UserError
from tests import servers


class InlineReplica:
    """Like `tests.servers.Replica`, but it cannot be killed. Counters outlive it."""

    get, metric = servers.Replica.get, servers.Replica.metric
    wait_until_ready = servers.Replica.wait_until_ready

    def __init__(self, stack, files, overrides, group, site_metrics=False, **timeouts):
        self.listen = f"{LOOPBACK}:{free_port()}"
        timeouts = {"session_timeout": 10, "stall_timeout": 60, "step_timeout": 300} | timeouts
        options = Options(listen=self.listen, group=group, site_metrics=site_metrics, **timeouts)
        connections = KafkaConnection(stack.kafka), RedisConnection(stack.redis)
        self._replica = replica.Replica(Servers(*connections, options.call_timeout), options)
        self.statuses = self._replica.statuses
        self._error = ""
        self._thread = threading.Thread(target=self._run, args=(files, overrides), daemon=True)
        self._thread.start()

    @property
    def running(self):
        return self._thread.is_alive()

    def output(self):
        return self._error

    def refusal(self):
        """Wait for the replica to give up, and return what `fieldwatch run` would print."""
        servers.wait_for(lambda: not self.running, "the replica to give up")
        return self._error

    def stop(self):
        self._replica.stop()
        servers.wait_for(lambda: not (self.running or self._replica.busy), "the replica to stop")

    def _run(self, files, overrides):
        try:
            self._replica.run(files, overrides)
        except UserError as error:
            self._error = str(error)
