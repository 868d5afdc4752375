"""The sites of a new network: from a sites file, or gathered from the rows of the readings."""

import csv
import io
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from consumer.ingest.files.columns import VALUE_NAMES, holds_numbers
from consumer.ingest.files.formats import table_in
from consumer.ingest.files.places import PlaceCells
from consumer.ingest.files.reshaping import following_headers, times_across
from consumer.ingest.files.save_sheets import spelt
from consumer.ingest.files.sites import LABELS, SITE_NAMES, id_column, placed_table, sites_table
from consumer.ingest.files.table import (
    NoSuchTable,
    Table,
    column_key,
    find_column,
    with_word,
    wordy,
)
from consumer.ingest.files.text import InputFile
from consumer.ingest.files.time_columns import TIME_NAMES, time_columns, time_test
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import loosely
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.limits import ID_CHARACTERS, SITES
from schemas.messages.reading import Place
from schemas.settings import Settings
from schemas.settings.input import each_path
from schemas.wording import listed, shown, tidied

log = logging.getLogger(__name__)

_ROWS_COMPARED = 20_000
_PLACES_A_SITE = 50
_SENSORS = ("site", "station", "sensor", "device", "location", "monitor", "vehicle")
# In degrees, about 200 m. With x and y it is this share of the network's width.
_JITTER = 0.002


@dataclass
class Gathered:
    """Where each sensor reported from, in any number of tables or messages."""

    on_globe: bool = True
    heading: str | None = None
    """Of the column of ids."""
    places: dict[str, Counter[Place]] = field(default_factory=dict)
    sample: list[Place] = field(default_factory=list)
    """The places of the first rows, whether or not these name a sensor."""
    facts: dict[str, dict[str, str]] = field(default_factory=dict)
    """By heading and then by id, for the columns that have been the same in each site's rows."""
    _varying: set[str] = field(default_factory=set)

    def add(self, site: str, place: Place) -> None:
        """A place that could not be right is passed over, so that the site's other rows decide."""
        if self.on_globe and (place == (0, 0) or abs(place[0]) > 90 or abs(place[1]) > 360):
            return
        if len(self.sample) < 10 * _ROWS_COMPARED:
            self.sample.append(place)
        if 0 < len(site) <= ID_CHARACTERS and (site in self.places or len(self.places) <= SITES):
            seen = self.places.setdefault(site, Counter())
            if place in seen or len(seen) < _PLACES_A_SITE:
                seen[place] += 1

    def add_table(self, table: Table, cells: PlaceCells, settings: Settings) -> None:
        """Raises UserError."""
        if self.sample and self.on_globe != cells.on_globe:
            raise table.error("its places are not in the same coordinates as the other files'")
        self.on_globe, table = cells.on_globe, following_headers(table, lambda _: False)
        column, width = _sensor_column(table, cells, settings), len(table.header)
        self.heading = self.heading if column is None else table.header[column]
        times = {*(_time_of(table, settings) or ()), *_dates_across(table, settings)}
        taken = {column, *cells.columns, *times, *find_column(table.header, VALUE_NAMES)}
        facts = {name: c for c, name in enumerate(table.header) if name and c not in taken}
        last: tuple[list[str], Place | None] = ([], None)
        for line, row in table.rows():
            row += [""] * (width - len(row))
            if (written := [row[each] for each in cells.columns]) != last[0]:
                last = written, None
                with suppress(Refusal):
                    last = written, cells.read(row, line)
            if last[1] is not None:
                self.add(site := "" if column is None else tidied(row[column]), last[1])
                for name, each in list(facts.items()) if site in self.places else ():
                    if self.facts.setdefault(name, {}).setdefault(site, row[each]) != row[each]:
                        self._varying.add(name)
                        del facts[name]

    def moved(self) -> list[str]:
        """The sensors that reported from places further apart than a receiver's jitter."""
        spread = {site: np.ptp(list(seen), axis=0).max() for site, seen in self.places.items()}
        jitter = _JITTER * (1 if self.on_globe else np.ptp(self.coordinates, axis=0).max())
        return [site for site, width in spread.items() if width > jitter]

    @property
    def is_mobile(self) -> bool:
        """Whether places belong to readings, and not to sensors."""
        moved = set(self.moved())
        roaming = [
            s for s in moved if 2 * len(self.places[s]) > min(self.places[s].total(), 20) > 2
        ]
        return 2 * len(roaming) >= len(self.places)

    @property
    def coordinates(self) -> Floats:
        return np.array(self.sample)

    def as_csv(self, name: str) -> str:
        """A sites file. Raises UserError if the ids do not seem to tell the places apart."""
        if len(moved := self.moved()) > max(1, len(self.places) / 5):
            raise UserError(
                f"{name}: {shown(self.heading)} has ids at several places, "
                f"such as {shown(moved[0])}; "
                "name the column of the sites' ids in input.files.columns.site, or for sensors "
                'that travel set discovery.cell, such as "1km"'
            )
        if moved:
            log.warning(
                f"{name}: each of {listed(moved)} has several places; the commonest is used"
            )
        header = ["site", *(("lat", "lon") if self.on_globe else ("x", "y"))]
        kept = {
            heading: cells
            for heading, cells in self.facts.items()
            if heading not in self._varying and len(set(cells.values())) > (len(cells) > 1)
            if column_key(heading) not in ("site", "lat", "lon", "x", "y")
        }
        labels = find_column(list(kept), LABELS) or with_word(list(kept), ["name"])
        names = ["name" if [n] == labels[:1] else heading for n, heading in enumerate(kept)]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header + names)
        for site, seen in self.places.items():
            place = map(spelt, seen.most_common(1)[0][0])
            writer.writerow([site, *place, *(cells.get(site, "") for cells in kept.values())])
        return text.getvalue()


def placed_tables(
    parts: list[InputFile], settings: Settings
) -> Iterator[tuple[InputFile, Table, PlaceCells]]:
    """The tables that have coordinates."""
    for part in parts:
        with suppress(NoSuchTable):
            yield part, *placed_table(part, settings.input)


def holds_readings(table: Table, cells: PlaceCells, settings: Settings) -> bool:
    """Whether a table with coordinates has times, and not just one row for each id."""
    if _dates_across(table, settings):
        return True
    if (time := _time_of(table, settings)) is None:
        return False
    column = _sensor_column(table, cells, settings)
    if (
        column is None
        or column in time
        or settings.input.kind == "event"
        or settings.discovery.cell
    ):
        return True
    seen: set[str] = set()
    for _, row in islice(table.rows(), SITES + 1):
        if (site := "".join(row[column : column + 1]).strip()) in seen:
            return True
        seen |= {site} - {""}
    return False


def lacks_numbers(table: Table, cells: PlaceCells | None, settings: Settings) -> bool:
    """Whether no column could be the value, so that each row can only be an event."""
    taken = {*(cells.columns if cells else ()), *(_time_of(table, settings) or ())}
    taken |= {*with_word(table.header, ("id", *_SENSORS)), *find_column(table.header, SITE_NAMES)}
    others = [column for column in range(len(table.header)) if column not in taken]
    is_named = find_column(table.header, (*VALUE_NAMES[:-2], *each_path(settings.input.value)))
    return not is_named and not any(holds_numbers(table, column) for column in others)


def matching_ids(sites_file: Path, parts: list[InputFile], settings: Settings) -> str | None:
    """The column of the sites file that has the readings' ids, if the usual one does not."""
    table, cells, _ = sites_table(sites_file, settings.input)
    written: list[set[str]] = []
    for part in parts:
        with suppress(UserError):
            readings = table_in(part, lambda row: bool(find_column(wordy(row), TIME_NAMES)))
            values = find_column(readings.header, VALUE_NAMES)
            columns = [
                c for n, c in enumerate(zip(*readings.sample, strict=True)) if n not in values
            ]
            written += [set(map(loosely, set(each))) for each in (readings.header, *columns[:50])]

    def score(column: int) -> float:
        ids = [loosely(row[column]) for _, row in table.rows()]
        unique = set(ids) - {""}
        shared = (
            len(unique & each) ** 2 / len(each)
            for each in written
            if 3 * len(unique & each) >= len(each) > 0
        )
        return max(shared, default=0.0) if column in usual or len(unique) == len(ids) else 0.0

    usual = find_column(table.header, LABELS)[:1]
    try:
        usual.append(id_column(table, cells.columns, None))
    except NoSuchTable:
        usual = []
    others = [c for c, name in enumerate(table.header[:50]) if name and c not in cells.columns]
    best = max(others, key=score, default=None)
    if best is None or score(best) <= 2 * max(map(score, usual), default=0.0):
        return None
    return table.header[best]


def _time_of(table: Table, settings: Settings) -> tuple[int, ...] | None:
    declared = each_path(settings.input.files.columns.time or settings.input.time)
    if declared and (found := find_column(table.header, declared)):
        return tuple(found)
    return time_columns(table, table.column(TIME_NAMES), time_test(settings))


def _dates_across(table: Table, settings: Settings) -> dict[int, str]:
    across = times_across(table.header, time_test(settings), settings.input.files.headings)
    # A sites file may well give each site's population in two censuses.
    is_few_years = across and len(across.times) < 5 and len(table.header[min(across.times)]) == 4
    return across.times if across and not is_few_years else {}


def _sensor_column(table: Table, cells: PlaceCells, settings: Settings) -> int | None:
    """By its name if that column has one place for each id; else any that has; else by its name."""
    given = settings.input
    if declared := given.files.columns.site or given.files.site_id:
        column = table.column([declared])
        if column is not None:
            return column
    names = (*each_path(given.site), *SITE_NAMES)
    named = [*find_column(table.header, names), *with_word(table.header, _SENSORS)]
    barred = {
        *cells.columns,
        *find_column(table.header, VALUE_NAMES),
        *_dates_across(table, settings),
    }
    barred |= set(_time_of(table, settings) or ())
    named = [column for column in named if column not in barred]
    rows = [row for _, row in islice(table.rows(), _ROWS_COMPARED) if len(row) > max(cells.columns)]
    places = [tuple(row[each] for each in cells.columns) for row in rows]
    is_repeated = 2 * len(set(places)) <= len(places)

    def ids_in(column: int) -> list[str]:
        return ["".join(row[column : column + 1]) for row in rows]

    others = range(len(table.header)) if is_repeated or _dates_across(table, settings) else ()
    for column in (*named, *(each for each in others if each not in barred)):
        ids = ids_in(column)
        count, is_named = len(set(ids)), column in named
        # One sensor may have moved, and two may share a place.
        has_one_place = len(set(zip(ids, places, strict=True))) <= count + is_named * max(
            1, count / 5
        )
        is_row_number = is_repeated and count == len(ids) > 2
        if has_one_place and not is_row_number and (is_named or count == len(set(places))):
            return column
    return next((column for column in named if len(set(ids_in(column))) < len(rows)), None)
