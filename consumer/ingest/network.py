"""Reading a network file, and the files that it names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from consumer.ingest.files.sites import read_sites
from consumer.ingest.files.text import read_text
from consumer.ingest.formats import format_of
from consumer.ingest.schema_file import catalogue_of
from filtercore.model.families import FAMILIES
from schemas.errors import UserError
from schemas.network import Network, beside, topics_of
from schemas.settings import Settings
from schemas.settings.loading import parse_settings
from schemas.sites import NumberColumns, Sites
from schemas.wording import shown

_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def load_network(path: Path, overrides: Sequence[str] | None = None) -> Network:
    """Read a network file and its sites. Each override is `KEY=VALUE`. Raises UserError."""
    settings = parse_settings(read_text(path), str(path), overrides or (), format_of)
    if settings.sites is None:
        return assemble(path, settings, no_sites(path, settings))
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


def no_sites(path: Path, settings: Settings) -> Sites:
    """For a network that lists none. It is on the globe, unless its settings speak of x and y."""
    given, distances = settings.input, (settings.discovery.cell, settings.discovery.moved)
    has_own_unit = any(isinstance(distance, int | float) for distance in distances)
    on_globe = bool(given.lat) or not (given.x or has_own_unit)
    return Sites(path, (), (), np.empty((0, 2)), on_globe, NumberColumns())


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
    if problem := _disagreement(settings, sites) or _discovery_fault(settings, sites):
        raise UserError(f"{path}: {problem}")
    catalogue = catalogue_of(path, settings)
    return Network(path, settings, sites, topics_of(path, settings), catalogue=catalogue)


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
    if given.kind == "event" and (family.trials or not family.discrete):
        return 'input.kind: events are counted, so they need model.family = "poisson"'
    if settings.sites is None:
        columns: dict[str, object] = {"input.sensitivity": given.sensitivity}
        columns["estimates.threshold"] = settings.estimates.threshold
        for key, column in columns.items():
            if isinstance(column, str):
                return f"{key}: {shown(column)} names a column, but there is no sites file"
    if given.sensitivity is None:
        return None
    if family.trials:
        return "input.sensitivity: it cannot scale binomial trials; make its column a covariate"
    for site, value in zip(sites.ids, sites.columns.numbers(given.sensitivity), strict=True):
        if value <= 0:
            return f"input.sensitivity: site {shown(site)} has {value:g}; it must be above 0"
    return None


def _discovery_fault(settings: Settings, sites: Sites) -> str | None:
    discovery = settings.discovery
    if not discovery.enabled:
        return None
    for key in ("moved", "cell"):
        if isinstance(getattr(discovery, key), str) and not sites.on_globe:
            return f"discovery.{key}: x and y have a unit of their own, so give a plain number"
    if settings.input.x if sites.on_globe else settings.input.lat:
        key, axes = ("x", "lat and lon") if sites.on_globe else ("lat", "x and y")
        return f"input.{key}: the sites are placed by {axes}, so the readings must be too"
    if sites.on_globe and discovery.bounds is not None:
        west, south, east, north = discovery.bounds
        if south < -90 or north > 90 or east - west > 360:
            return "discovery.bounds: they are not on the globe; write [west, south, east, north]"
    if discovery.cell is None and (discovery.max_sites or len(sites.ids)) < len(sites.ids):
        return f"discovery.max_sites: the sites file has {len(sites.ids)} already; raise it"
    return None
