"""Reading a sites file."""

import logging
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from consumer.ingest.files.formats import table_in
from consumer.ingest.files.numbers import Numbers
from consumer.ingest.files.parts import opened_parts
from consumer.ingest.files.places import PlaceCells, axes_in
from consumer.ingest.files.table import (
    NoSuchTable,
    Row,
    Table,
    find_column,
    is_remark,
    is_units,
    wordy,
)
from consumer.ingest.files.text import InputFile
from consumer.ingest.left_out import LeftOut
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.limits import ID_CHARACTERS, LARGEST, SITES
from schemas.messages.reading import Skipped
from schemas.settings.files import FileSettings
from schemas.settings.input import InputSettings
from schemas.sites import Sites
from schemas.wording import one_line, shown, tidied

log = logging.getLogger(__name__)

SITE_NAMES = (
    *(
        f"{noun}{suffix}"
        for noun in ("site", "station", "sensor", "device", "location")
        for suffix in ("", " id", " code", " no", " number")
    ),
    *("id", "code", "site name", "station name", "sensor name", "name", "address"),
)
"""What people call the column of ids, likeliest first."""
LABELS = ("name", "site name", "station name", "sensor name", "label")
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class _Columns:
    _table: Table
    _settings: FileSettings

    def __contains__(self, name: str) -> bool:
        return bool(find_column(self._table.header, [name]))

    def numbers(self, name: str, *, allow_missing: bool = False) -> Floats:
        column = self._table.column([name])
        if column is None:
            raise self._table.lacks(shown(name), "add it, or correct the network file")
        numbers = Numbers(self._table, self._settings, range(len(self._table.header)))

        def read(cell: str, line: int) -> float | None:
            truth = _TRUTHS.get(cell.strip().lower())
            value = numbers.read(cell, line) if truth is None else truth
            return math.nan if value is None and allow_missing else value

        return _numbers(self._table, column, read)


def read_sites(
    path: Path, settings: InputSettings | None = None, *, require_ids: bool = True
) -> Sites:
    """Read sites, or without `require_ids` the targets of a map, which are numbered from 1."""
    settings = settings or InputSettings()
    table, places, guessed = sites_table(path, settings)
    numbers = np.column_stack([_numbers(table, axis, places.number) for axis in places.columns])
    coordinates = np.array([places.converted(*pair) for pair in numbers.tolist()])
    if places.on_globe:
        _check_globe(table, coordinates)
    if require_ids:
        ids = _ids(table, id_column(table, places.columns, settings.files.site_id))
    else:
        ids = tuple(map(str, range(1, len(coordinates) + 1)))
    label = table.column(LABELS)
    labels = ("" if label is None else tidied(cells[label]) for _, cells in table.rows())
    names = tuple(one_line(name or site) for name, site in zip(labels, ids, strict=True))
    warn_of_guess(table.name, guessed, (*ids, *names))
    return Sites(path, ids, names, coordinates, places.on_globe, _Columns(table, settings.files))


def warn_of_guess(file: str, code_page: str | None, texts: Iterable[str]) -> None:
    """Say so if an id or a name depends on a code page that was only guessed."""
    if code_page and (doubtful := next((text for text in texts if not text.isascii()), None)):
        log.warning(
            f"{file} is not UTF-8, and was read in the code page {code_page}; "
            f"if {shown(doubtful)} is wrong, set input.files.encoding or save the file as UTF-8"
        )


def sites_table(path: Path, settings: InputSettings) -> tuple[Table, PlaceCells, str | None]:
    """The table, held in memory; its places; and its code page if that is a guess.

    Of a workbook or an archive it is the smallest part that has coordinates.
    """
    with opened_parts(path, settings.files, whole=True) as parts:
        errors = []
        for file in sorted(parts, key=lambda part: part.size):
            try:
                table, places = placed_table(file, settings)
            except NoSuchTable as error:
                errors.append(error)
                continue
            table.rows = _site_rows(table, places.columns).__iter__
            return table, places, file.guessed
    raise errors[-1]


def placed_table(file: InputFile, settings: InputSettings) -> tuple[Table, PlaceCells]:
    """A table that has coordinates. Raises UserError."""
    table = table_in(file, lambda cells: axes_in(wordy(cells), settings) is not None)
    axes = axes_in(table.header, settings)
    if axes is None:
        raise table.lacks("each coordinate", "name them lat and lon, or x and y")
    return table, PlaceCells(table, axes, settings)


def id_column(table: Table, axes: list[int], declared: str | None) -> int:
    """The column of a sites file's ids. Raises UserError."""
    column = table.column([declared] if declared else SITE_NAMES)
    if column is not None:
        return column
    if declared:
        raise table.lacks(shown(declared), "correct input.files.site_id")
    others = [c for c, name in enumerate(table.header) if c not in axes and name]
    if len(others) != 1:
        raise table.lacks("the ids", "name it site, or set input.files.site_id")
    return others[0]


def _site_rows(table: Table, axes: list[int]) -> list[Row]:
    rows: list[Row] = []
    width, left_out = len(table.header), LeftOut()
    for place, (line, cells) in enumerate(table.rows()):
        padded = cells + [""] * (width - len(cells))
        placed = all(re.search(r"\d", padded[axis]) for axis in axes)
        is_heading = place == 0 and not placed and is_units(cells) and padded[axes[0]]
        if is_heading or (is_remark(cells) and not (placed and cells[0].startswith("#"))):
            left_out.add(line, Skipped("not a site"))
            continue
        if "".join(cells[width:]).strip():
            raise table.error(
                f"the row has {len(cells)} cells, but the header has {width}; "
                f"put quotes around a cell that holds {table.delimiter!r}",
                line,
            )
        rows.append((line, padded[:width]))
        if len(rows) > SITES:
            raise UserError(f"{table.name} has over {SITES:,} rows; split the network")
    if not rows:
        raise table.error("there is nothing below the header; give each site a row")
    for report in left_out.report():
        log.warning(f"{table.name}: {report}")
    return rows


def _ids(table: Table, column: int) -> tuple[str, ...]:
    lines: dict[str, int] = {}
    for line, cells in table.rows():
        site = tidied(cells[column])
        if not 0 < len(site) <= ID_CHARACTERS:
            raise table.error(f"give the site an id of 1 to {ID_CHARACTERS} characters", line)
        if lines.setdefault(site, line) != line:
            raise table.error(f"site {shown(site)} is on line {lines[site]} too; keep one", line)
    return tuple(lines)


def _numbers(table: Table, column: int, read: Callable[[str, int], float | None]) -> Floats:
    values = []
    for line, cells in table.rows():
        try:
            value = read(cells[column], line)
        except ValueError:
            value = None
        if value is None or abs(value) > LARGEST:
            name, cell = shown(table.header[column]), cells[column].strip()
            raise table.error(f"{name} is {shown(cell) if cell else 'empty'}; write a number", line)
        values.append(value)
    return np.array(values)


def _check_globe(table: Table, coordinates: Floats) -> None:
    for (line, _), (lat, lon) in zip(table.rows(), coordinates.tolist(), strict=True):
        if abs(lat) > 90 or not -180 <= lon <= 360:
            swapped = abs(lon) <= 90 and abs(lat) <= 360
            fix = (
                "are they swapped?"
                if swapped
                else "name projected coordinates x and y, and check any input.files.crs"
            )
            raise table.error(f"latitude {lat:g}, longitude {lon:g} is off the globe; {fix}", line)
