"""Reading a network file, and the files that it names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from consumer.ingest.files.sites import read_sites
from consumer.ingest.files.text import read_text
from consumer.ingest.formats import format_of
from schemas.errors import UserError
from schemas.network import Network, assemble, beside
from schemas.settings.loading import parse_settings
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
