"""Brings back a network's state at its last commit, from Redis or else from Kafka."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

from kafka import TopicPartition
from msgspec import DecodeError

from consumer.pipeline.estimation.estimator import Estimator, Memory
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.saved import Bookmark
from consumer.service.commit.checkpoints import bookmark_in
from consumer.service.commit.committer import Progress
from consumer.service.commit.store import Store
from consumer.service.recovery.history import History
from consumer.service.recovery.inputs import Inputs
from consumer.service.recovery.last_commit import last_commit, warn
from consumer.service.recovery.versions import Revisions
from schemas.errors import UserError
from schemas.finding import Finding
from schemas.network import Network
from schemas.snapshot import (
    Checkpoint,
    Part,
    UnusableSnapshotError,
    describe_changes,
    fingerprint_in,
    fingerprint_part,
)

Loaded = TypeVar("Loaded")


class Fitted(NamedTuple):
    """A filter that has seen the steps from `first_step` on, and so many published revisions."""

    first_step: int
    memory: Memory
    revisions: int = 0


@dataclass
class Restorer:
    """Each method raises UserError where Kafka has lost what is needed, unless `accept_loss`."""

    network: Network
    estimator: Estimator
    history: History
    store: Store
    on_rebuild: Callable[[str], None] = lambda how: None
    accept_loss: bool = False
    source: str = field(default="snapshot", init=False)
    """Where the state came from: `prior`, `snapshot` or `kafka`."""

    @property
    def model(self) -> str:
        return fingerprint_part(self.estimator.fingerprint).checksum

    def restore(self) -> Progress:
        """The state at the last commit."""
        checkpoint = last_commit(self.network, self.history, self.store)
        if checkpoint is None:
            self.source = "prior"
            return self.begin(Intake(self.network), self.estimator.start())
        if checkpoint.model != self.model:
            raise UserError(
                f"{self.network.path}: {self._changes(checkpoint)}; undo that, or run "
                f"`fieldwatch rebuild {self.network.path}` to refit from the published estimates"
            )
        offsets, intake = self.offsets(checkpoint), self.intake(checkpoint)
        memory = self.refit(checkpoint).memory
        if self.source == "kafka":
            memory = self.resume(checkpoint, memory, intake)
        stamped = self.inputs(checkpoint).stamp(checkpoint)
        return Progress(stamped, intake, memory, offsets, self.last_read(checkpoint))

    def resume(self, checkpoint: Checkpoint, memory: Memory, intake: Intake) -> Memory:
        """Finish a rebuild of the filter or of the intake, which each know a part of the past."""
        return self.estimator.resume(memory, intake, self.history.alerts(checkpoint))

    def inputs(self, checkpoint: Checkpoint) -> Inputs:
        """The readings topics, numbered to go on from `checkpoint`."""
        return Inputs(self.network, self.history, checkpoint)

    def last_read(self, checkpoint: Checkpoint) -> dict[int, tuple[int, int]]:
        """Those of the last records read that can still show a rewritten log."""
        held = {} if self.accept_loss else self.inputs(checkpoint).retained
        return {p: last for p, last in checkpoint.last_read.items() if last[0] in held.get(p, ())}

    def gone(self, checkpoint: Checkpoint) -> list[Finding]:
        """The published steps that a rebuild would need, and would not find."""
        held = (estimate.step for estimate, _ in self.history.estimates(checkpoint))
        first, topic = next(held, checkpoint.steps), self.network.topics.estimates
        if first <= checkpoint.first_step:
            return []
        text = (
            f"steps {checkpoint.first_step} to {first - 1} are gone from "
            f"{topic}, so the filter cannot be rebuilt if Redis loses its snapshot; keep a copy "
            "with `fieldwatch snapshot export`"
        )
        return [Finding("estimates_gone", topic, text)]

    def begin(self, intake: Intake, memory: Memory) -> Progress:
        """A state that has read nothing of these topics."""
        checkpoint = Checkpoint(
            network=self.network.name,
            lineage=secrets.token_hex(6),
            model=self.model,
            topic_id=self.history.ids[self.network.topics.readings],
            rejected_from=self.history.span(self.network.topics.rejected).stop,
        )
        inputs = self.inputs(checkpoint)
        starts = {partition: span.start for partition, span in inputs.retained.items()}
        return Progress(inputs.stamp(checkpoint), intake, memory, starts)

    def offsets(self, checkpoint: Checkpoint) -> dict[int, int]:
        """Where to go on reading."""
        inputs = self.inputs(checkpoint)
        for first, topic in inputs.lost.items():
            if first in inputs.retained:
                now = inputs.topics.locate(first)[0]
                self._lose(f"{now} is not the topic that the network last read, or was made anew")
            else:
                self._lose(f"the network last read {topic}, which topics.readings no longer names")
        if lost := [
            p for p in checkpoint.offsets.keys() - inputs.retained if not inputs.is_lost(p)
        ]:
            topic, partition = inputs.topics.locate(min(lost))
            self._lose(f"{topic} was made anew, and has no partition {partition}")
        offsets = {}
        for number, span in inputs.retained.items():
            if inputs.is_new(number):
                offsets[number] = span.start
                continue
            offset, source = checkpoint.offsets.get(number, 0), inputs.topics.locate(number)
            where, last = "{} partition {}".format(*source), checkpoint.last_read.get(number)
            if offset < span.start:
                self._lose(
                    f"offsets {offset} to {span.start - 1} of {where} were deleted before they "
                    "were read"
                )
            elif offset > span.stop:
                self._lose(
                    f"{where} ends at offset {span.stop}, but was read up to {offset}, so its log "
                    "was truncated"
                )
            elif last and self.history.is_rewritten(TopicPartition(*source), *last):
                self._lose(
                    f"offset {last[0]} of {where} no longer holds the record that was read there, "
                    "so its log was truncated and has been written over"
                )
            offsets[number] = min(max(offset, span.start), span.stop)
        return offsets

    def intake(self, checkpoint: Checkpoint) -> Intake:
        """The periods that were not yet published."""
        load = partial(Intake.load, self.inputs(checkpoint).network)
        try:
            return _opened(self._part(checkpoint, "windows"), load)
        except UnusableSnapshotError as why:
            self._rebuilding(checkpoint, why, f"rereading {', '.join(self.network.topics.inputs)}")
        bookmark = bookmark_in(checkpoint)
        intake = self.reread(checkpoint, bookmark)
        if (found := intake.bookmark().readings) != bookmark.readings:
            topics = self.network.topics
            cause = f"[input] or the sites have changed, or {topics.rejected} has lost records"
            if holed := {source.topic for source in self.history.holes}:
                cause = f"compaction has removed records from {', '.join(sorted(holed))}"
            self._lose(
                f"the open periods had {bookmark.readings} readings, and rereading gives {found} "
                f"({cause})"
            )
        return intake

    def reread(self, checkpoint: Checkpoint, bookmark: Bookmark) -> Intake:
        """The intake at `bookmark`, from the readings that `checkpoint` had not yet published."""
        inputs, spans = self.inputs(checkpoint), {}
        for number, mark in bookmark_in(checkpoint).partitions.items():
            if mark.reread_from is None:
                continue
            if inputs.is_lost(number):
                self._lose("the readings of the open periods were in the earlier topic")
                continue
            held = inputs.retained.get(number, range(0))
            if mark.reread_from < held.start:
                topic, partition = inputs.topics.locate(number)
                self._lose(
                    f"the open periods have readings from before offset {held.start} of {topic} "
                    f"partition {partition}, which Kafka no longer holds"
                )
            stop = min(checkpoint.offsets[number], held.stop)
            spans[number] = range(max(mark.reread_from, held.start), stop)
        rejected = self.history.rejected(inputs.stamp(checkpoint), spans) if spans else ()
        records = (
            (number, record)
            for number, span in spans.items()
            for record in self.history.readings(*inputs.topics.locate(number), span)
        )
        return Intake.recover(inputs.network, bookmark, records, rejected)

    def refit(self, checkpoint: Checkpoint, head_start: Fitted | None = None) -> Fitted:
        """The filter after the last period published, given each period's latest version."""
        first, memory, seen = head_start or self._saved_memory(checkpoint)
        revisions, since = None, memory.step
        if seen != checkpoint.revisions:
            revisions = self._revisions(checkpoint)
            since = min([since, *revisions.steps[seen:]])
            is_whole = len(revisions.steps) >= checkpoint.revisions
            if not is_whole or (since < memory.step and since not in memory.past.versions):
                first, memory, _ = self._prior(checkpoint)
                since = first
            seen = min(checkpoint.revisions, len(revisions.steps))
        if since < checkpoint.steps:
            for estimate, _ in self.history.estimates(checkpoint, revisions):
                if since <= estimate.step < checkpoint.steps:
                    first, memory = self._skip_to(max(estimate.step, memory.step), first, memory)
                    self.history.pulse()
                    memory = self.estimator.refit(memory, estimate)
        return Fitted(*self._skip_to(checkpoint.steps, first, memory), seen)

    def _revisions(self, checkpoint: Checkpoint) -> Revisions:
        revisions = self.history.revisions(checkpoint)
        if (lacking := checkpoint.revisions - len(revisions.steps)) > 0:
            self._lose(
                f"{self.network.topics.revisions} lacks {lacking} of the {checkpoint.revisions} "
                "revisions published, so the filter would lose their late readings"
            )
        return revisions

    def _skip_to(self, step: int, first: int, memory: Memory) -> tuple[int, Memory]:
        if memory.step == step:
            return first, memory
        self._lose(
            f"{self.network.topics.estimates} lacks steps {memory.step} to {step - 1}, which the "
            "filter needs (they expired, or were deleted or compacted away)"
        )
        return step, self.estimator.start()._replace(step=step)

    def _saved_memory(self, checkpoint: Checkpoint) -> Fitted:
        """The latest state of this model that Redis has, or else the prior."""
        first = checkpoint.first_step
        if checkpoint.model == self.model:
            try:
                memory = _opened(self._part(checkpoint, "filter"), self.estimator.load)
                return Fitted(first, memory, checkpoint.revisions)
            except UnusableSnapshotError as why:
                self._rebuilding(checkpoint, why, f"refitting from {self.network.topics.estimates}")
        for manifest in self.store.committed():
            saved = manifest.checkpoint
            alike = (saved.lineage, saved.model, saved.first_step)
            if alike == (checkpoint.lineage, self.model, first) and not saved.follows(checkpoint):
                with suppress(UnusableSnapshotError):
                    memory = _opened(self.store.read(manifest, "filter"), self.estimator.load)
                    return Fitted(first, memory, saved.revisions)
        return self._prior(checkpoint)

    def _prior(self, checkpoint: Checkpoint) -> Fitted:
        first = checkpoint.first_step
        return Fitted(first, self.estimator.start()._replace(step=first))

    def _part(self, checkpoint: Checkpoint, kind: str) -> Part:
        return self.store.read(self.store.manifest(checkpoint.snapshot), kind)

    def _changes(self, checkpoint: Checkpoint) -> str:
        try:
            before = fingerprint_in(self._part(checkpoint, "fingerprint"))
        except UnusableSnapshotError:
            return "the model or the sites have changed since the last commit"
        return describe_changes(before, self.estimator.fingerprint)

    def _rebuilding(self, checkpoint: Checkpoint, why: Exception, how: str) -> None:
        self.source = "kafka"
        self.on_rebuild(f"{why}; {how}")
        warn(self.network, f"cannot use snapshot {checkpoint.snapshot}: {why}; {how}")

    def _lose(self, what: str) -> None:
        if not self.accept_loss:
            raise UserError(
                f"{self.network.path}: {what}; to go on regardless, run "
                f"`fieldwatch rebuild {self.network.path} --accept-loss`"
            )
        warn(self.network, f"{what}; going on regardless")


def _opened(part: Part, load: Callable[[bytes], Loaded]) -> Loaded:
    try:
        return load(part.data)
    except DecodeError as error:
        # Its checksum was right. To rebuild lets a release be rolled back.
        raise UnusableSnapshotError(f"a later release wrote it ({error})") from None
