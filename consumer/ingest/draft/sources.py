"""What the files that `init` is given are, and where its sites come from."""

import os
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from consumer.ingest.draft.document import Choice, Document
from consumer.ingest.draft.growth import choose_cells
from consumer.ingest.draft.places import (
    Gathered,
    holds_readings,
    lacks_numbers,
    matching_ids,
    placed_tables,
)
from consumer.ingest.files.formats import message_format
from consumer.ingest.files.parts import chosen, named, opened_parts
from consumer.ingest.files.sites import read_sites, warn_of_guess
from consumer.ingest.files.table import Table
from consumer.ingest.files.text import InputFile
from consumer.ingest.network import no_sites
from consumer.ingest.schema_file import catalogue_of
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.messages.reading import Reading
from schemas.network import Network, topics_of
from schemas.settings import Settings
from schemas.sites import Sites

_GENERIC_NAMES = ("sites", "stations", "sensors", "locations", "readings", "download", "data")
_DISCOVERING = {"discovery.enabled": Choice(True, "A new sensor joins by sending its place.")}


class Located(NamedTuple):
    """A new network's sites, of which there are none if it has cells."""

    sites: Sites
    places: Floats
    """The sites' coordinates, or else some of the readings'."""
    text: str | None = None
    """A sites file that is still to be saved, at `sites.path`."""


def split_files(
    files: Sequence[Path], path: Path, document: Document
) -> tuple[Path | None, Sequence[Path]]:
    """The sites file, if the first is one, and the files of readings. Raises UserError."""
    first, settings = files[0], document.settings()
    if str(first) == "-" or not first.exists():
        raise UserError(
            f"{first} is not a file; name the sites, or readings that have their places"
        )
    with opened_parts(first, settings.input.files) as parts:
        tables = list(placed_tables(_tables(parts[:20], path, document), settings))
        if tables and (code := tables[0][2].code_in_rows()):
            why = "The projection of x and y, from the file's own column."
            document.choices["input.files.crs"] = Choice(code, why)
        if len(files) > 1 and files[1].is_file() and tables:
            # Only a file like the next is one of a series.
            with opened_parts(files[1], settings.input.files) as following:
                headers = [table.header for _, table, _ in placed_tables(following[:1], settings)]
            is_readings = tables[0][1].header in headers
        elif tables:
            is_readings = any(holds_readings(table, cells, settings) for _, table, cells in tables)
            is_readings = len(files) == 1 and (is_readings or len(parts) > 1)
        else:
            is_readings = message_format(parts[0], _discovering(path, document)) is not None
    return (None, files) if is_readings else (first, files[1:])


def from_sites_file(file: Path, parts: list[InputFile], path: Path, document: Document) -> Located:
    """`parts` are the readings, whose ids show which column has the sites'. Raises UserError."""
    document.choices["sites"] = Choice(_relative(file, path.parent))
    tables = _tables(parts[:20], path, document)
    is_open = tables and not document.states("input.files.site_id")
    if is_open and (column := matching_ids(file, tables, document.settings())):
        why = "The column of the sites file that has the readings' ids."
        document.choices["input.files.site_id"] = Choice(column, why)
    sites = read_sites(file, document.settings().input)
    return Located(sites, sites.coordinates)


def from_readings(
    files: Sequence[Path], parts: list[InputFile], path: Path, document: Document
) -> Located:
    """The sites at the places in the rows, or cells if those move. Raises UserError."""
    settings, gathered, in_rows, is_events = document.settings(), Gathered(), False, False
    lists: list[tuple[InputFile, Table]] = []
    for part, table, cells in placed_tables(_tables(parts, path, document), settings):
        if holds_readings(table, cells, settings):
            in_rows, is_events = True, lacks_numbers(table, cells, settings)
        else:
            lists.append((part, table))
        gathered.add_table(table, cells, settings)
    if len(lists) == 1 and not in_rows and lists[0][0].name == str(lists[0][0].path):
        return from_sites_file(
            lists[0][0].path, [p for p in parts if p is not lists[0][0]], path, document
        )
    if not gathered.sample:
        in_rows = _gather_messages(gathered, parts, _discovering(path, document))
    if not gathered.sample:
        raise UserError(f"{named(files)} has no places; name a sites file before the readings")

    if is_events:
        document.choices["input.kind"] = Choice(
            "event", "The rows have no value, so each is one event."
        )
    # A new sensor would have no sensitivity.
    if in_rows and not settings.input.sensitivity:
        document.choices |= _DISCOVERING
    if settings.discovery.cell or gathered.is_mobile:
        document.choices |= _DISCOVERING | {"sites": Choice(None)}
        document.choices |= choose_cells(
            gathered.coordinates, gathered.on_globe, document.settings()
        )
        return Located(no_sites(path, document.settings()), gathered.coordinates)

    text = gathered.as_csv(named(files))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "sites.csv")
        copy.write_text(text, encoding="utf-8")
        given = document.settings().input
        sites = read_sites(
            copy, structs.replace(given, files=structs.replace(given.files, site_id=None))
        )
    if guessed := next((part for part in parts if part.guessed), None):
        warn_of_guess(guessed.name, guessed.guessed, (*sites.ids, *sites.names))
    sites = replace(sites, path=_free_path(path.parent, text))
    document.choices["sites"] = Choice(sites.path.name, f"Gathered from {named(files)}.")
    return Located(sites, sites.coordinates, text)


def network_name(file: Path) -> str:
    """From a file's name, or else its folder's."""
    file = file.resolve()
    stem = file.name.partition(".")[0].lower()
    words = [word for word in re.split(r"[\W_]+", stem) if word and word not in _GENERIC_NAMES]
    name = "-".join(words) or file.parent.name.lower()
    name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", name))[:60] or "network"


def _discovering(path: Path, document: Document) -> Network:
    """A network that takes any number from any sensor that says where it is."""
    settings: Settings = document.settings(_DISCOVERING)
    family = "poisson" if settings.input.kind in ("event", "counter") else "skewed"
    model = structs.replace(settings.model, family=family)
    given = structs.replace(settings.input, sensitivity=None)
    settings = structs.replace(settings, model=model, input=given)
    return Network(
        path,
        settings,
        no_sites(path, settings),
        topics_of(path, settings),
        catalogue=catalogue_of(path, settings),
    )


def _tables(parts: list[InputFile], path: Path, document: Document) -> list[InputFile]:
    network = _discovering(path, document)
    return [part for part in parts if message_format(part, network) is None]


def _gather_messages(gathered: Gathered, parts: list[InputFile], network: Network) -> bool:
    gathered.on_globe, gathered.heading = network.sites.on_globe, "site"
    for part in chosen(parts, network.settings.input.files.only):
        if entry := message_format(part, network):
            for _, each in entry.read(part, network):
                if isinstance(each, Reading) and each.place is not None:
                    gathered.add(each.name or "", each.place)
    return bool(gathered.sample)


def _free_path(folder: Path, text: str) -> Path:
    """`sites.csv`, unless that would replace a file that says something else."""
    paths = (folder / ("sites.csv" if n == 1 else f"sites-{n}.csv") for n in count(1))
    return next(
        p for p in paths if not p.exists() or (p.is_file() and p.read_bytes() == text.encode())
    )


def _relative(file: Path, folder: Path) -> str:
    """A path from `folder` if the file is near, so that the two can move together."""
    file, folder = file.parent.resolve() / file.name, folder.resolve()
    near = file.is_relative_to(folder.parent)
    return (Path(os.path.relpath(file, folder)) if near else file).as_posix()
