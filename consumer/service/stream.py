"""The loop of a network that has been restored: read, filter, commit."""

import logging
import time

from consumer.pipeline.estimation.estimator import Estimator, Message, Output
from consumer.pipeline.windows.due import ClosedPeriod, Due, Look, Revision
from consumer.service.commit.committer import Committer, Progress, take_rejected
from consumer.service.group.heartbeat import Heartbeat
from consumer.service.http import metrics
from consumer.service.reading.flood import FloodGauge
from consumer.service.reading.source import ReadingsSource
from consumer.service.status import State
from schemas.network import Network
from schemas.snapshot import Snapshot

log = logging.getLogger(__name__)

# How long a commit may be put off: with messages to publish, with records read, and with neither.
# The last saves how long the sensors have been quiet, and keeps the offsets from expiring.
_PUBLISH_SECONDS, _READ_SECONDS, _IDLE_SECONDS = 1.0, 5.0, 30.0
_OUTBOX_BYTES, _OUTBOX_MESSAGES = 2**22, 2000
_PHASES = {ClosedPeriod: "filter", Look: "look", Revision: "revise"}


class Stream:
    """Nothing is read while any work is due, and that is all the back-pressure it needs."""

    def __init__(
        self,
        network: Network,
        estimator: Estimator,
        progress: Progress,
        readings: ReadingsSource,
        committer: Committer,
        heartbeat: Heartbeat,
    ) -> None:
        self._network, self._estimator, self._progress = network, estimator, progress
        self._readings, self._committer, self._heartbeat = readings, committer, heartbeat
        self._intake, self._status = progress.intake, heartbeat.status
        self._flood = FloodGauge(network.settings.flood)
        self._paused = False
        self._outbox: list[Message] = []
        self._outbox_bytes = 0
        self._outputs: dict[str, Output] = {}
        """The latest of each kind in the outbox."""
        self._decoding = self._committed = 0.0

    def run(self) -> None:
        """Go on until told to stop, then commit what is in hand."""
        # At once, to make a rebuild last and to find out now if we may not write.
        self._commit()
        self._heartbeat.enter(State.RUNNING)
        due = self._intake.due()
        while not self._heartbeat.stopping:
            if due is not None:
                self._step(due)
            elif self._paused:
                self._readings.look()
                self._status.lag = self._readings.lag
            else:
                self._read()
            due, self._status.backlog = self._intake.due(), self._intake.backlog
            resting = due is None and (self._paused or self._readings.caught_up)
            if self._is_due(resting):
                self._commit()
            if resting:
                self._heartbeat.sleep(1.0 if self._paused else self._readings.rest)
        if self._outbox or self._has_read:
            self._commit()

    @property
    def _has_read(self) -> bool:
        return self._progress.offsets != self._progress.checkpoint.offsets

    def _read(self) -> None:
        intake, status = self._intake, self._status
        intake.synchronise(time.monotonic(), time.time())
        self._decoding += self._readings.feed()
        self._heartbeat.alive()
        status.lag, status.watermark = self._readings.lag, intake.watermark
        status.polled_at = time.time()
        status.report("time", intake.findings())
        self._post(take_rejected(self._network, intake))

        counts = intake.take_counts()
        for (outcome, reason), count in counts.items():
            metrics.READINGS.labels(status.name, outcome, reason).inc(count)
        was_flooded = self._flood.flooded
        self._flood.add(counts, intake.take_blamed())
        self._paused = self._network.settings.flood.pause and self._flood.widespread
        if self._paused or (self._flood.flooded and not was_flooded):
            self._on_flood()
        status.rejected_share, status.flooded = self._flood.share, self._flood.flooded

    def _on_flood(self) -> None:
        flood = (
            f"{self._flood.share:.0%} of the latest readings were rejected; "
            f"{self._network.topics.rejected} has the reasons"
        )
        if self._paused:
            fix = "Fix the cause or unset flood.pause, then restart the service"
            self._heartbeat.enter(State.PAUSED, f"{flood}. {fix}")
        else:
            log.warning("%s", flood, extra={"network": self._network.name})

    def _step(self, due: Due) -> None:
        began = time.monotonic()
        self._heartbeat.computing()
        try:
            advance, pulse = self._estimator.advance, self._heartbeat.computing
            memory, outputs = advance(self._progress.memory, due, pulse)
            messages = [message for output in outputs for message in output.messages()]
        except Exception:
            # The periods before this one are sound, and would otherwise be held back with it.
            if self._outbox:
                self._commit()
            raise
        self._heartbeat.alive()
        self._intake.done(due)
        self._progress.memory = memory
        self._outputs |= {output.kind: output for output in outputs}
        self._post(messages)
        name, phase = self._status.name, _PHASES[type(due)]
        metrics.STEP_DURATION.labels(name, phase).observe(time.monotonic() - began)
        if isinstance(due, ClosedPeriod):
            metrics.STEP_DURATION.labels(name, "decode").observe(self._decoding)
            self._decoding = 0.0

    def _post(self, messages: list[Message]) -> None:
        self._outbox += messages
        self._outbox_bytes += sum(len(message.value) for message in messages)

    def _is_due(self, resting: bool) -> bool:
        waited = time.monotonic() - self._committed
        if not self._outbox:
            return waited >= (_READ_SECONDS if self._has_read else _IDLE_SECONDS)
        full = self._outbox_bytes >= _OUTBOX_BYTES or len(self._outbox) >= _OUTBOX_MESSAGES
        # In a backlog, many periods share a commit, and the more so where snapshots are large.
        return resting or full or waited >= max(_PUBLISH_SECONDS, 4 * self._committer.took)

    def _commit(self) -> None:
        persist = self._heartbeat.until_redis_takes
        self._committer.commit(self._progress, self._outbox, persist, self._note_commit)
        self._committed = time.monotonic()

    def _note_commit(self, snapshot: Snapshot) -> None:
        status = self._status
        status.saved_at, status.snapshot_bytes = time.time(), snapshot.size
        status.memory = self._progress.memory
        for kind in ("estimates", "revisions", "provisional"):
            if kind in self._outputs:
                status.show(self._outputs[kind].estimate)
        if output := self._outputs.get("estimates"):
            status.map, status.published_at = output.map, time.time()
            log.debug("published up to %s", output.estimate.end, extra={"network": status.name})
        self._outbox, self._outbox_bytes, self._outputs = [], 0, {}
