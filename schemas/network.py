"""A network: its file's settings, its sites and its topics."""

import re
from dataclasses import dataclass, fields
from pathlib import Path

from schemas.errors import UserError
from schemas.settings import Settings
from schemas.sites import Sites
from schemas.wording import shown


@dataclass(frozen=True)
class Topics:
    """The names of a network's Kafka topics."""

    readings: str
    estimates: str
    rejected: str
    alerts: str
    maps: str
    provisional: str
    revisions: str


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

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def files(self) -> list[Path]:
        """The network file, and those that it names."""
        targets = self.settings.maps.targets
        return [self.path, self.sites.path, *([beside(self.path, targets)] if targets else [])]


def beside(path: Path, relative: str) -> Path:
    """The file that `relative` names, in the network file at `path`."""
    return path.parent / relative.replace("\\", "/")


def topics_of(path: Path, settings: Settings) -> Topics:
    """The names stated, or the defaults. Raises UserError."""
    roles: dict[str, str] = {}
    for role in (field.name for field in fields(Topics)):
        name = getattr(settings.topics, role) or f"{settings.name}.{role}"
        if not re.fullmatch(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}", name):
            raise UserError(
                f"{path}: topics.{role}: {shown(name)} cannot name a Kafka topic; "
                "use up to 249 letters, digits, '.', '_' and '-'"
            )
        if name in roles:
            raise UserError(
                f"{path}: topics.{roles[name]} and topics.{role} are both {name!r}; "
                "give each its own topic"
            )
        roles[name] = role
    return Topics(*roles)
