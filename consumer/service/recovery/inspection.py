"""Looks at a snapshot, in Redis or in a file, without disturbing the network's owner."""

from pathlib import Path
from typing import Any

from consumer.pipeline.estimation.model import fingerprint_of
from consumer.pipeline.windows.calendar import Calendar
from consumer.service.commit.checkpoints import bookmark_in, numbered
from consumer.service.commit.store import Store
from consumer.service.recovery.history import History
from consumer.service.recovery.last_commit import required_commit
from consumer.service.servers import Servers
from schemas import snapshot as stored
from schemas.errors import UserError
from schemas.network import Network
from schemas.snapshot import Checkpoint, Snapshot, UnusableSnapshotError

Found = Snapshot | UnusableSnapshotError


def last_snapshot(servers: Servers, network: Network) -> tuple[Checkpoint, Found]:
    """The last commit, and its snapshot or why that cannot be used."""
    store, tried = Store(servers.redis, network.name), None
    with History(servers, network) as history:
        while True:
            checkpoint = required_commit(network, history, store)
            try:
                return checkpoint, store.load(checkpoint.snapshot)
            except UnusableSnapshotError as why:
                # Look again, in case the owner has just committed another and pruned this one.
                if checkpoint.snapshot == tried:
                    return checkpoint, why
                tried = checkpoint.snapshot


def describe(network: Network, checkpoint: Checkpoint, found: Found) -> dict[str, Any]:
    """What `fieldwatch snapshot inspect` prints."""
    parts = found.parts if isinstance(found, Snapshot) else {}
    fingerprint = stored.fingerprint_in(parts["fingerprint"]) if parts else {}
    if not parts:
        problem = str(found)
    elif fingerprint != (wanted := fingerprint_of(network)):
        problem = stored.describe_changes(fingerprint, wanted)
    else:
        problem = None
    calendar, period = Calendar(network.settings.window), bookmark_in(checkpoint).next_period
    until = None if period is None or problem else calendar.stamp(calendar.start(period))
    topics = numbered(network.topics, checkpoint.inputs)
    offsets = {
        "{}/{}".format(*topics.locate(number)) if topics.inputs[1:] else number: offset
        for number, offset in checkpoint.offsets.items()
    }
    return {
        "network": checkpoint.network,
        "snapshot": checkpoint.snapshot,
        "format": checkpoint.format,
        "problem": problem,
        "next_step": checkpoint.steps,
        "published_until": until and until.isoformat(),
        "offsets": offsets,
        "bytes": {kind: len(part.data) for kind, part in parts.items()},
        "fingerprint": fingerprint,
    }


def read_file(path: Path) -> Snapshot:
    try:
        return stored.from_file(path.read_bytes())
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UnusableSnapshotError as why:
        raise UserError(f"{path}: {why}") from None


def write_file(path: Path, snapshot: Snapshot) -> None:
    """Yesterday's export is replaced only by a whole one."""
    partial = path.parent / f"{path.name}.partial"
    try:
        partial.write_bytes(stored.to_file(snapshot))
        partial.replace(path)
    except OSError as error:
        if partial.is_file():
            partial.unlink()
        raise UserError(f"{path}: {error.strerror}") from None
