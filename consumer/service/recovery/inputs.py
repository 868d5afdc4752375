"""The readings topics as they are now, beside what a commit says of them."""

from dataclasses import replace
from itertools import count

from msgspec import structs

from consumer.service.commit.checkpoints import numbered
from consumer.service.recovery.history import History
from schemas.network import PARTITIONS, Network
from schemas.snapshot import Checkpoint, Input


class Inputs:
    """Numbers the partitions. A topic keeps its numbers, whatever else joins or leaves the list."""

    def __init__(self, network: Network, history: History, checkpoint: Checkpoint) -> None:
        before = checkpoint.inputs or {0: _only_input(checkpoint, history)}
        firsts = {each.name: first for first, each in before.items() if each.name in history.ids}
        free = (first for first in count(0, PARTITIONS) if first not in firsts.values())
        inputs = {}
        for name, topic_id in history.ids.items():
            first = firsts[name] if name in firsts else next(free)
            inputs[first] = Input(name, topic_id)
        self.lost = {
            first: each.name
            for first, each in before.items()
            if first not in inputs or (inputs[first].name, inputs[first].id) != (each.name, each.id)
        }
        """The topics that the commit read and that are gone, by their first partition's number."""
        self._new = inputs.keys() - (before.keys() - self.lost.keys())
        end = history.span(network.topics.rejected).stop if self._new else 0
        self._inputs = {
            first: structs.replace(each, rejected_from=end) if first in self._new else before[first]
            for first, each in sorted(inputs.items())
        }
        self.topics = numbered(network.topics, self._inputs)
        self.network = replace(network, topics=self.topics)
        """The network for an intake, which must name each rejected reading's topic."""
        self.retained = {self.topics.number(*at): span for at, span in history.retained.items()}
        """The offsets that each partition holds."""

    def is_new(self, number: int) -> bool:
        """Whether a partition is of a topic that the commit had not read."""
        return number - number % PARTITIONS in self._new

    def is_lost(self, number: int) -> bool:
        """Whether a partition of the commit was of a topic that is gone."""
        return number - number % PARTITIONS in self.lost

    def stamp(self, checkpoint: Checkpoint) -> Checkpoint:
        """The checkpoint, as of these topics."""
        first = next(iter(self._inputs.values()))
        return structs.replace(checkpoint, inputs=self._inputs, topic_id=first.id)


def _only_input(checkpoint: Checkpoint, history: History) -> Input:
    """Format 1 records one topic's id, and not its name."""
    names = (name for name, topic_id in history.ids.items() if topic_id == checkpoint.topic_id)
    return Input(next(names, next(iter(history.ids))), checkpoint.topic_id)
