"""Reading a network file, and the files that it names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from consumer.ingest.files.sites import read_sites
from consumer.ingest.files.text import read_text
from consumer.ingest.formats import format_of
from filtercore.model.families import FAMILIES
from schemas.errors import UserError
from schemas.network import Network, beside, topics_of
from schemas.settings import Settings
from schemas.settings.loading import parse_settings
from schemas.sites import Sites
from schemas.wording import shown

_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def load_network(path: Path, overrides: Sequence[str] | None = None) -> Network:
    """Read a network file and its sites. Each override is `KEY=VALUE`. Raises UserError."""
    settings = parse_settings(read_text(path), str(path), overrides or (), format_of)
    sites_path = beside(path, settings.sites)
    try:
        found = sites_path.is_file()
    except OSError as error:
        raise UserError(f"{path}: sites: {shown(settings.sites)}: {error.strerror}") from None
    if not found:
        raise UserError(
            f"{path}: sites: there is no file {str(sites_path)!r}; "
            "give its path from the network file's folder"
        )
    return assemble(path, settings, read_sites(sites_path, settings.input))


def ready_to_filter(network: Network) -> Network:
    """With what only a filter needs: its map's targets and its memory limit. Raises UserError."""
    if (file := network.settings.maps.targets) is not None:
        targets = read_sites(beside(network.path, file), network.settings.input, require_ids=False)
        network = replace(network, targets=targets)
    # A container states its limit in one of these, by its version of cgroups.
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            return replace(network, memory_limit=int(Path(path).read_text()))
    return network


def assemble(path: Path, settings: Settings, sites: Sites) -> Network:
    """A network from its parts, once they are seen to agree. Raises UserError."""
    if problem := _disagreement(settings, sites):
        raise UserError(f"{path}: {problem}")
    return Network(path, settings, sites, topics_of(path, settings))


def _disagreement(settings: Settings, sites: Sites) -> str | None:
    given, model, family = settings.input, settings.model, FAMILIES[settings.model.family]
    for name in given.varying:
        if name not in model.varying:
            return f"input.varying: {shown(name)} is not a covariate; add it to model.varying"
    for name in model.varying:
        if name in ("site", "time", "value", "exposure", "id", "fieldwatch"):
            return f"model.varying: {name!r} is a field of every reading; choose another name"
    if given.kind == "counter" and (family.trials or not family.discrete):
        other = ", or send counts with their trials" * family.trials
        return f'input.kind: a running counter needs model.family = "poisson"{other}'
    if given.sensitivity is None:
        return None
    if family.trials:
        return "input.sensitivity: it cannot scale binomial trials; make its column a covariate"
    for site, value in zip(sites.ids, sites.columns.numbers(given.sensitivity), strict=True):
        if value <= 0:
            return f"input.sensitivity: site {shown(site)} has {value:g}; it must be above 0"
    return None
