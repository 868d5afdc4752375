"""Commits made by hand: a rebuild and an import. Both are safe beside a running service."""

import time
from collections.abc import Callable
from typing import Literal

from kafka.errors import KafkaError
from msgspec import msgpack, structs
from redis import WatchError

from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.saved import Bookmark, SavedIntake
from consumer.service.commit.committer import Committer, Progress
from consumer.service.commit.store import Store
from consumer.service.group.preflight import prepare_topics
from consumer.service.recovery import rewind
from consumer.service.recovery.history import History
from consumer.service.recovery.last_commit import last_commit, required_commit
from consumer.service.recovery.restore import Fitted, Restorer
from consumer.service.servers import REFUSALS, FencedError, Servers
from schemas.errors import UserError
from schemas.network import Network
from schemas.snapshot import Checkpoint, Snapshot, describe_changes, fingerprint_in

_ATTEMPTS = 8


def rebuild(
    servers: Servers,
    network: Network,
    accept_loss: bool,
    rewind_to: float | Literal["early"] | None = None,
) -> Checkpoint:
    """Refit the network's filter as its file now stands, and commit that, publishing nothing.

    `rewind_to` takes back the periods from a time on, or from the first that was published early.
    """
    estimator = _prepared(servers, network)
    store = Store(servers.redis, network.name)
    fitted: Fitted | None = None
    step: int | None = None
    for attempt in range(1, _ATTEMPTS + 1):
        with History(servers, network) as history:
            restorer = Restorer(network, estimator, history, store, accept_loss=accept_loss)
            # The long part comes before the fence, so a running owner carries on through it.
            last = required_commit(network, history, store)
            if rewind_to == "early":
                step = rewind.first_early_step(restorer, last)
            elif rewind_to is not None:
                step = rewind.step_at(restorer, last, rewind_to)
            fitted = restorer.refit(last if step is None else rewind.before(last, step), fitted)
        try:
            with (
                Committer(servers, network, estimator) as committer,
                History(servers, network) as history,
            ):
                restorer = Restorer(network, estimator, history, store, accept_loss=accept_loss)
                last = required_commit(network, history, store)
                if step is None:
                    return _commit(committer, _rebuilt(restorer, last, fitted))
                return _commit(committer, rewind.progress_at(restorer, last, step, fitted))
        except REFUSALS:
            raise
        except (FencedError, KafkaError, WatchError):
            # An owner that finds itself fenced takes the network back, and may get there first.
            if attempt == _ATTEMPTS:
                raise
            time.sleep(0.1 * attempt)
    raise AssertionError("unreachable")


def import_snapshot(servers: Servers, network: Network, snapshot: Snapshot) -> str:
    """Put an exported snapshot to use, and say how. Kafka still decides what was committed."""
    saved, estimator = snapshot.checkpoint, _prepared(servers, network)
    if saved.network != network.name:
        raise UserError(f"the snapshot is of the network {saved.network!r}, not {network.name!r}")
    store = Store(servers.redis, network.name)
    with History(servers, network) as history:
        checkpoint = last_commit(network, history, store)
    if checkpoint is None or (not checkpoint.steps and checkpoint.lineage != saved.lineage):
        return _adopt(servers, network, estimator, snapshot)
    if saved.lineage != checkpoint.lineage or saved.sequence > checkpoint.sequence:
        raise UserError(
            f"{network.topics.estimates} has a history that the snapshot is no part of; "
            "import it where the network has not yet published"
        )
    store.save(snapshot)
    store.confirm(snapshot)
    if saved.snapshot == checkpoint.snapshot:
        return "it is the last commit, so the service will go on from it"
    return "it is older than the last commit, so a rebuild will start from it if need be"


def _prepared(servers: Servers, network: Network) -> Estimator:
    estimator = Estimator(network)
    with servers.admin() as admin:
        prepare_topics(admin, network)
    return estimator


def _rebuilt(restorer: Restorer, checkpoint: Checkpoint, fitted: Fitted) -> Progress:
    offsets = restorer.offsets(checkpoint)
    if not checkpoint.steps and checkpoint.model != restorer.model:
        # With nothing published even the calendar may have changed, so sum the readings afresh.
        intake = restorer.reread(checkpoint, Bookmark())
    else:
        intake = restorer.intake(checkpoint)
    first_step, memory, revisions = restorer.refit(checkpoint, fitted)
    checkpoint = structs.replace(checkpoint, first_step=first_step, revisions=revisions)
    memory = restorer.resume(checkpoint, memory, intake)
    inputs = restorer.inputs(checkpoint)
    if inputs.lost:
        intake = _transplanted(inputs.network, intake.dump(), inputs.is_lost)
    stamped = inputs.stamp(checkpoint)
    return Progress(stamped, intake, memory, offsets, restorer.last_read(checkpoint))


def _adopt(servers: Servers, network: Network, estimator: Estimator, snapshot: Snapshot) -> str:
    before = fingerprint_in(snapshot.parts["fingerprint"])
    if before != estimator.fingerprint:
        raise UserError(f"{network.path}: {describe_changes(before, estimator.fingerprint)}")
    intake = _transplanted(network, snapshot.parts["windows"].data, lambda _: True)
    memory = estimator.load(snapshot.parts["filter"].data)
    with Committer(servers, network, estimator) as committer, History(servers, network) as history:
        last = last_commit(network, history, committer.store)
        if last and (last.steps or any(mark[0] is not None for mark in last.marks.values())):
            raise UserError(
                f"{network.name} has already counted readings here; import before its first run"
            )
        restorer = Restorer(network, estimator, history, committer.store)
        progress = restorer.begin(intake, memory)
        progress.checkpoint = structs.replace(
            progress.checkpoint,
            first_step=snapshot.checkpoint.first_step,
            sequence=last.sequence if last else 0,
        )
        if last and not (inputs := restorer.inputs(last)).lost:
            locate, number = inputs.topics.locate, network.topics.number
            progress.offsets |= {number(*locate(p)): at for p, at in last.offsets.items()}
        _commit(committer, progress)
    return (
        f"the network will go on from it, with the readings on {', '.join(network.topics.inputs)}"
    )


def _transplanted(network: Network, windows: bytes, is_lost: Callable[[int], bool]) -> Intake:
    """An intake without the lost partitions. Offset -1 marks what cannot be read again."""
    saved, topics = msgpack.decode(windows, type=SavedIntake), network.topics
    home = topics.number(topics.readings, 0)
    aggregates = {}
    for number, aggregate in saved.aggregates.items():
        firsts = {p: offset for p, offset in aggregate.first_offsets.items() if not is_lost(p)}
        firsts |= {home: -1} if firsts != aggregate.first_offsets else {}
        aggregates[number] = structs.replace(aggregate, first_offsets=firsts)
    held = [
        structs.replace(r, source=structs.replace(r.source, partition=home, offset=-1))
        if is_lost(r.source.partition)
        else r
        for r in saved.held
    ]
    marks = {
        p: structs.replace(mark, redo_until=None) if is_lost(p) else mark
        for p, mark in saved.bookmark.partitions.items()
        if p == home or not is_lost(p)
    }
    bookmark = structs.replace(saved.bookmark, partitions=marks)
    moved = structs.replace(saved, bookmark=bookmark, aggregates=aggregates, held=held)
    return Intake.load(network, msgpack.encode(moved))


def _commit(committer: Committer, progress: Progress) -> Checkpoint:
    progress.intake.track(progress.offsets, 0.0)
    before = progress.checkpoint
    try:
        committer.commit(progress)
    except (FencedError, WatchError):
        # Once Kafka has the commit it stands, though an owner takes the network back at once.
        if progress.checkpoint is before:
            raise
    return progress.checkpoint
