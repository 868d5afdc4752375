"""Finds a network's last commit, even where its offsets have been reset or have expired."""

import logging
import time
from typing import Any

from kafka import TopicPartition
from msgspec import DecodeError, json

from consumer.connections.topics import topics_in_use
from consumer.service.commit.checkpoints import CARRIERS, latest
from consumer.service.commit.store import Store
from consumer.service.recovery.history import History
from schemas.errors import UserError
from schemas.messages.estimate import Estimate
from schemas.network import Network
from schemas.snapshot import Checkpoint

log = logging.getLogger(__name__)

_RESET = "its offsets were reset, which is ignored since readings would be lost or counted twice"
_DEFAULT_OFFSETS_RETENTION = 7 * 86400


def last_commit(network: Network, history: History, store: Store) -> Checkpoint | None:
    """The network's last commit, or None if it has never run."""
    carriers = {name: kind for name, kind in topics_in_use(network).items() if kind in CARRIERS}
    # The rejected topic may have nothing of ours for a long way back, so it is searched last.
    estimated = latest(history.published(name) for name, k in carriers.items() if k != "rejected")
    committed = history.committed()
    # Offsets go with their topic, and may leave behind those of a topic that was read earlier.
    if committed and not (estimated and estimated.follows(committed)):
        if all(history.topics_kept(committed)) and _were_reset(history.offsets()):
            warn(network, f"{_RESET}; going on from the last commit")
        return committed
    # The offsets are gone. Whatever was committed after the latest of these published nothing,
    # so to do it again repeats nothing.
    known = list(filter(None, [estimated, history.published(network.topics.rejected)]))
    lineages = {checkpoint.lineage for checkpoint in known}
    saved = [manifest.checkpoint for manifest in store.committed()]
    known += [c for c in saved if c.lineage in lineages or any(history.topics_kept(c))]
    if saved and not known and (estimates_id := history.estimates_id()):
        # Only the readings topic was made anew, before anything was published.
        known = [c for c in saved if c.output_ids.get("estimates") == estimates_id and c.last_read]
    if last := latest(known):
        warn(network, f"{_offsets_fate(history, last)}; going on from the last commit on record")
    elif saved:
        warn(network, "its snapshots in Redis come from topics that are gone; ignoring them")
    elif history.last("estimates", Estimate):
        raise UserError(
            f"{network.path}: {network.topics.estimates} holds estimates, but no record of the "
            "readings behind them; delete that topic, or give the network a new name"
        )
    return last


def _were_reset(entries: dict[TopicPartition, Any]) -> bool:
    """Whether an offset is not the one in the checkpoint beside it, or has none."""
    try:
        beside = {p: json.decode(e.metadata or "", type=Checkpoint) for p, e in entries.items()}
    except DecodeError:
        return True
    return any([*beside[p].offsets.values()] != [entry.offset] for p, entry in entries.items())


def _offsets_fate(history: History, last: Checkpoint) -> str:
    """Why the group's offsets do not give the last commit."""
    if not all(history.topics_kept(last)):
        return "its offsets went with the topic that it last read"
    entries = history.offsets()
    if _were_reset(entries):
        return _RESET
    if len(entries) >= len(last.offsets):
        return "its offsets were put back to those of an earlier commit"
    if entries:
        return "its offsets were deleted for some partitions"
    # Kafka keeps no trace of either, but offsets cannot expire early.
    retention = history.offsets_retention() or _DEFAULT_OFFSETS_RETENTION
    if not last.committed_at:
        why = "they expired or were deleted"
    elif time.time() < last.committed_at + retention:
        why = "they were deleted, as the last commit is too recent for them to have expired"
    else:
        why = f"they expired, as the last commit on record is over {retention / 3600:g} h old"
    return f"Kafka has no offsets for it: {why}"


def required_commit(network: Network, history: History, store: Store) -> Checkpoint:
    """The last commit of a network that must have one."""
    checkpoint = last_commit(network, history, store)
    if checkpoint is None:
        raise UserError(f"{network.name} has never run here; start it with `fieldwatch run`")
    return checkpoint


def warn(network: Network, message: str) -> None:
    log.warning("%s", message, extra={"network": network.name})
