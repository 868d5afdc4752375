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


def assemble(path: Path, settings: Settings, sites: Sites) -> Network:
    """A network from its parts, once they are seen to agree. Raises UserError."""
    if problem := _disagreement(settings, sites):
        raise UserError(f"{path}: {problem}")
    return Network(path, settings, sites, _topics(path, settings))


def _disagreement(settings: Settings, sites: Sites) -> str | None:
    given, model = settings.input, settings.model
    for name in given.varying:
        if name not in model.varying:
            return f"input.varying: {shown(name)} is not a covariate; add it to model.varying"
    for name in model.varying:
        if name in ("site", "time", "value", "exposure", "id", "fieldwatch"):
            return f"model.varying: {name!r} is a field of every reading; choose another name"
    if given.kind == "counter" and model.family != "poisson":
        return 'input.kind: a running counter needs model.family = "poisson"'
    if given.sensitivity is None:
        return None
    if model.family == "binomial":
        return "input.sensitivity: it cannot scale binomial trials; make its column a covariate"
    for site, value in zip(sites.ids, sites.columns.numbers(given.sensitivity), strict=True):
        if value <= 0:
            return f"input.sensitivity: site {shown(site)} has {value:g}; it must be above 0"
    return None


def beside(path: Path, relative: str) -> Path:
    """The file that `relative` names, in the network file at `path`."""
    return path.parent / relative.replace("\\", "/")


def _topics(path: Path, settings: Settings) -> Topics:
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
