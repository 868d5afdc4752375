"""The way back for a network that closed periods too early: take them back, and read again."""

import secrets
from collections import Counter
from math import inf

from msgspec import structs

from consumer.connections.topics import topics_in_use
from consumer.ingest.decoder import Decoder
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.records import stamp_of
from consumer.pipeline.windows.saved import Bookmark, PartitionMark
from consumer.service.commit.checkpoints import bookmark_in
from consumer.service.commit.committer import Progress
from consumer.service.recovery.restore import Fitted, Restorer
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.messages.reading import Reading
from schemas.snapshot import Checkpoint, Rewind

# Each is in every commit's metadata, which holds 4 KB.
_MOST_REWINDS, _MOST_ENDS = 20, 60
_NEVER_WITHDRAWN = ("readings", "rejected")


def first_early_step(restorer: Restorer, checkpoint: Checkpoint) -> int:
    """The first step of the earliest run of periods that ends in one published before its end."""
    grace = seconds(restorer.network.settings.window.grace)
    since = heard = -inf
    for estimate, published in restorer.history.estimates(checkpoint):
        start, end = estimate.start.timestamp(), estimate.end.timestamp()
        if published < end:
            return step_at(restorer, checkpoint, since)
        if published >= end + grace and estimate.diagnostics.readings:
            since, heard = end, start
        elif published >= end + grace:
            # A service that ran ahead in a backlog published even these on time, but empty.
            # It also cut short the periods that were then open.
            since = heard - grace
    raise UserError(
        f"{restorer.network.name} has published no period before its end; if a backfill ran "
        "ahead, give --rewind-to the start of the first period that lacks readings"
    )


def step_at(restorer: Restorer, checkpoint: Checkpoint, time: float) -> int:
    """The first published step whose period ends after `time`."""
    for estimate, _ in restorer.history.estimates(checkpoint):
        if estimate.end.timestamp() > time:
            return estimate.step
    raise UserError(f"{restorer.network.name} has published no period after that time")


def before(checkpoint: Checkpoint, step: int) -> Checkpoint:
    """The checkpoint to refit to. Its new lineage keeps later snapshots from being used."""
    return structs.replace(checkpoint, steps=step, model="", lineage=secrets.token_hex(6))


def progress_at(restorer: Restorer, checkpoint: Checkpoint, step: int, fitted: Fitted) -> Progress:
    """The state just before `step`, with nothing open, and set to read again from there."""
    network, history = restorer.network, restorer.history
    calendar, old = Calendar(network.settings.window), bookmark_in(checkpoint)
    kept = [rewind for rewind in checkpoint.rewinds if rewind.step < step]
    if len(kept) >= _MOST_REWINDS or sum(len(rewind.ends) for rewind in kept) >= _MOST_ENDS:
        raise UserError(f"{network.name} has been rewound too often; rewind to an earlier time")
    revisions = history.revisions(checkpoint) if checkpoint.revisions else None
    counted = {
        calendar.index(estimate.start.timestamp()): estimate.diagnostics.readings
        for estimate, _ in history.estimates(checkpoint, revisions)
        if estimate.step >= step
    }
    # With no step left, where the network starts is decided afresh.
    period = min(counted) if step else None
    start = -inf if period is None else calendar.start(period)
    if period is not None and old.amended is not None and old.amended < period:
        raise UserError(
            f"{network.name} has late readings from before step {step} that are in no revision "
            "yet; let `fieldwatch run` publish it, or rewind to an earlier time"
        )
    read, inputs = restorer.offsets(checkpoint), restorer.inputs(checkpoint)
    # An earlier rewind may not have read everything again yet.
    for partition, mark in old.partitions.items():
        if partition in read and not inputs.is_lost(partition):
            read[partition] = max(read[partition], mark.redo_until or 0)
    offsets, found = _scan(restorer, inputs.stamp(checkpoint), read, start)
    lacking = sum(max(0, count - found[number]) for number, count in counted.items())
    last = max(counted)
    unpublished = old.readings - old.published_readings
    lacking += max(0, unpublished - sum(n for number, n in found.items() if number > last))
    if lacking and not restorer.accept_loss:
        raise UserError(
            f"{' or '.join(network.topics.inputs)} no longer has {lacking} of the readings that a "
            f"rewind to step {step} would count again; give --rewind-to a later time, or "
            "--accept-loss"
        )
    topics = network.topics
    ends = {k: name for name, k in topics_in_use(network).items() if k not in _NEVER_WITHDRAWN}
    ends |= {"revisions": topics.revisions} if revisions and revisions.steps else {}
    rewind = Rewind(step, {kind: history.span(topic).stop for kind, topic in ends.items()})
    checkpoint = structs.replace(
        before(inputs.stamp(checkpoint), step),
        rewinds=[*kept, rewind],
        rejected_from=history.span(topics.rejected).stop,
    )
    bookmark = Bookmark(next_period=period, closed_before=period)
    if period is not None:
        bookmark = structs.replace(bookmark, latest=start, latest_stamp=start, redo_from=start)
    marks = {p: PartitionMark(None, None, redo_until=end) for p, end in read.items()}
    intake = Intake.recover(inputs.network, structs.replace(bookmark, partitions=marks), (), ())
    first_step, memory, revised = restorer.refit(checkpoint, fitted)
    checkpoint = structs.replace(checkpoint, first_step=first_step, revisions=revised)
    return Progress(checkpoint, intake, restorer.resume(checkpoint, memory, intake), offsets)


def _scan(
    restorer: Restorer, checkpoint: Checkpoint, read: dict[int, int], start: float
) -> tuple[dict[int, int], Counter[int]]:
    """Each partition's first offset with a reading from `start` on, and each period's count."""
    network, history = restorer.network, restorer.history
    decode, calendar = Decoder(network).decode, Calendar(network.settings.window)
    offsets, found = dict(read), Counter[int]()
    inputs = restorer.inputs(checkpoint)
    spans = {p: range(inputs.retained[p].start, end) for p, end in read.items()}
    # A late reading must not stand in for a counted one that Kafka has dropped.
    rejected = history.rejected(checkpoint, spans)
    for partition, span in spans.items():
        for record in history.readings(*inputs.topics.locate(partition), span):
            for index, item in enumerate(decode(record.value, record.key, stamp_of(record))):
                if isinstance(item, Reading) and item.time >= start:
                    offsets[partition] = min(offsets[partition], record.offset)
                    counted = (partition, record.offset, index) not in rejected
                    found[calendar.index(item.time)] += counted
    return offsets, found
