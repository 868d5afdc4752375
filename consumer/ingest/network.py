"""Reading a network file, and the files that it names."""

from collections.abc import Sequence
from pathlib import Path

from consumer.ingest.files.sites import read_sites
from consumer.ingest.files.text import read_text
from schemas.errors import UserError
from schemas.network import Network, assemble, beside
from schemas.settings.loading import parse_settings
from schemas.wording import shown


def load_network(path: Path, overrides: Sequence[str] | None = None) -> Network:
    """Read a network file and its sites. Each override is `KEY=VALUE`. Raises UserError."""
    settings = parse_settings(read_text(path), str(path), overrides or ())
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
