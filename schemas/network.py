"""A network: its file's settings, its sites and its topics."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from schemas.catalogue import Catalogue
from schemas.errors import UserError
from schemas.settings import Settings
from schemas.sites import Sites
from schemas.wording import shown

PARTITIONS = 1_000_000
"""Partitions are numbered across the readings topics, and each topic has this many numbers."""
OUTPUTS = ("estimates", "rejected", "alerts", "maps", "provisional", "revisions")
"""The keys in `[topics]` of the topics that are published to."""


@dataclass(frozen=True)
class Topics:
    """The names of a network's Kafka topics."""

    inputs: tuple[str, ...]
    """The readings topics, in the order of their numbers. One that was removed leaves ""."""
    estimates: str
    rejected: str
    alerts: str
    maps: str
    provisional: str
    revisions: str

    @property
    def readings(self) -> str:
        """The first readings topic, which is where commands send readings."""
        return next(filter(None, self.inputs))

    @property
    def roles(self) -> dict[str, str]:
        """Each topic's key in `[topics]`, by its name."""
        outputs = {getattr(self, role): role for role in OUTPUTS}
        return dict.fromkeys(filter(None, self.inputs), "readings") | outputs

    def number(self, topic: str, partition: int) -> int:
        """The number by which the pipeline knows a partition of a readings topic."""
        return PARTITIONS * self.inputs.index(topic) + partition

    def locate(self, number: int) -> tuple[str, int]:
        """The inverse of `number`."""
        return self.inputs[number // PARTITIONS], number % PARTITIONS


@dataclass(frozen=True, eq=False)
class Network:
    """Everything that a network file says, validated."""

    path: Path
    settings: Settings
    sites: Sites
    topics: Topics
    targets: Sites | None = None
    """The points in the file `maps.targets`, once a command that filters has read them."""
    memory_limit: int | None = None
    """The bytes that its filter must fit in."""
    catalogue: Catalogue = field(default_factory=Catalogue)

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def files(self) -> list[Path]:
        """The network file, and those that it names."""
        others = filter(None, (self.settings.maps.targets, self.settings.input.schema))
        return [self.path, self.sites.path, *(beside(self.path, file) for file in others)]


def beside(path: Path, relative: str) -> Path:
    """The file that `relative` names, in the network file at `path`."""
    return path.parent / relative.replace("\\", "/")


def topics_of(path: Path, settings: Settings) -> Topics:
    """The names stated, or the defaults. Raises UserError."""
    stated = settings.topics.readings
    inputs = stated if isinstance(stated, tuple) else (stated or f"{settings.name}.readings",)
    outputs = {r: getattr(settings.topics, r) or f"{settings.name}.{r}" for r in OUTPUTS}
    roles: dict[str, str] = {}
    for role, name in (*(("readings", name) for name in inputs), *outputs.items()):
        if not re.fullmatch(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}", name):
            raise UserError(
                f"{path}: topics.{role}: {shown(name)} cannot name a Kafka topic; "
                "use up to 249 letters, digits, '.', '_' and '-'"
            )
        if roles.get(name) == role:
            raise UserError(f"{path}: topics.{role} lists {name!r} twice; list it once")
        if name in roles:
            raise UserError(
                f"{path}: topics.{roles[name]} and topics.{role} are both {name!r}; "
                "give each its own topic"
            )
        roles[name] = role
    return Topics(inputs, **outputs)
