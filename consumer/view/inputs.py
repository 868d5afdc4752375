"""What `report`, `export` and `place` read: the files that they are given, or else the topics."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

from consumer.connections.kafka import KafkaConnection
from consumer.view.sources import Published, from_file, from_topic
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.network import Network


@dataclass(frozen=True)
class Inputs:
    """A network's messages. Estimates from the topics include revised and provisional ones."""

    network: Network
    kafka: KafkaConnection | None

    @classmethod
    def of(cls, network: Network, has_files: bool, servers: str | None) -> Self:
        return cls(network, None if has_files else KafkaConnection.from_environment(servers))

    def read(self, kind: type[Published], *files: Path | None) -> Iterator[Published]:
        for file in filter(None, files):
            yield from from_file(file, kind, self.network)
        if self.kafka and not any(files):
            for role in (role for role, is_used in self._roles(kind).items() if is_used):
                topic = getattr(self.network.topics, role)
                yield from from_topic(self.kafka, topic, kind, self.network)

    def required(self, kind: type[Published], *files: Path | None) -> Iterator[Published]:
        """Raises UserError if there are none."""
        found, plural = self.read(kind, *files), next(iter(self._roles(kind)))
        if (first := next(found, None)) is None:
            where = next(filter(None, files), getattr(self.network.topics, plural))
            raise UserError(f"{where} has no {plural}; `replay` and `run` make them")
        return chain([first], found)

    def _roles(self, kind: type[Published]) -> dict[str, object]:
        """The keys in `[topics]` that hold this kind of message, and whether each is in use."""
        window, maps = self.network.settings.window, self.network.settings.maps
        if kind is Estimate:
            return {
                "estimates": True,
                "provisional": window.provisional,
            }
        return {"alerts": True} if kind is Alert else {"maps": maps.wanted}
