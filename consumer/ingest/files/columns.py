"""Which column of a table of readings is which."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from consumer.ingest.files.places import Axes, axes_in
from consumer.ingest.files.reshaping import Across, melted, times_across, with_column
from consumer.ingest.files.sites import SITE_NAMES
from consumer.ingest.files.table import (
    NoSuchTable,
    Table,
    column_key,
    find_column,
    mostly,
    with_word,
)
from consumer.ingest.files.time_columns import (
    CALENDAR,
    DATES,
    TIME_NAMES,
    names_time,
    time_columns,
    time_test,
)
from consumer.ingest.files.time_forms import SPREADSHEET_DAY
from consumer.ingest.formats.paths import steps_of
from consumer.ingest.gaps import MISSING
from consumer.ingest.site_index import SiteIndex
from schemas.network import Network
from schemas.settings.files import ColumnSettings
from schemas.settings.input import each_path
from schemas.wording import listed, shown

FILE_NAME = "file name"
"""The heading of a column that is added to a table whose site is in its file's name."""
VALUE_NAMES = ("value", "count", "counts", "reading", "result", "measurement", "cases", "y", "wert")

_NAMES = {
    "site": SITE_NAMES,
    "time": TIME_NAMES,
    "value": VALUE_NAMES,
    "exposure": ("exposure", "trials"),
    "id": ("id", "reading id", "message id", "uuid"),
}
_NOT_VALUES = ("index", "row", "no", "unnamed 0", "lat", "lon", "latitude", "longitude", "lng", "x")
_ASIDE = frozenset(map(column_key, ("", *_NOT_VALUES, *CALENDAR, *DATES)))
# Words that tell a measurement from the numbers that describe it.
_MEASURED = ("concentration", "measurement", "mean", "average", "avg")
_DESCRIBING = (
    "id",
    "code",
    "fips",
    "poc",
    "flag",
    "qc",
    "elevation",
    "altitude",
    "population",
    "epsg",
)
_OWN_HEADINGS = {"site", "time", "value", "exposure", "id"}


class NoValue(NoSuchTable):
    """A table has sites and times, but no column that is plainly the value."""

    has_numbers = True


@dataclass(frozen=True)
class ColumnRoles:
    """Positions in a row. `site` is None in a wide table or with cells; `value` also for events."""

    time: tuple[int, ...]
    """One column, or the parts of a time from the largest down."""
    site: int | None
    value: int | None
    wide: tuple[int, ...]
    """Columns of values that are headed by their site."""
    exposure: int | None
    id: int | None
    varying: tuple[int | None, ...]
    axes: Axes | None
    """The coordinates, whether or not the network uses them."""


class ColumnFinder:
    """Goes by the settings, then by common names, then by what the cells hold."""

    def __init__(self, network: Network, sites: SiteIndex) -> None:
        self._settings, self._sites = network.settings, sites
        self._declared = network.settings.input.files.columns
        self._is_melted = False
        self._is_time = time_test(network.settings)

    def is_header(self, cells: list[str]) -> bool:
        """Whether a row names the time and the sites."""
        cells = cells[:1000]
        if cells[:3] == ["site", "time", "value"]:
            return True
        if find_column(cells, self._names("site")):
            named = find_column(cells, self._names("time")) or names_time(cells)
            return bool(named or self._across(cells))
        placed = self._settings.discovery.cell is not None and axes_in(cells, self._settings.input)
        by_name = self._declared.site == FILE_NAME
        return bool(find_column(cells, self._names("time"))) and (
            bool(placed) or by_name or any(map(self._is_site, cells))
        )

    def reshaped(self, table: Table, label: str) -> tuple[Table, str | None]:
        """With a row for each reading if times head its columns, and what those headings are.

        A table that names no site gets the one in `label`, its file's name.
        """
        # What `simulate` writes is read the same, whatever file the settings describe.
        is_own = {"site", "time", "value"} <= set(table.header) <= _OWN_HEADINGS
        declared = self._settings.input.files.columns
        names = (*each_path(declared.time), declared.site, declared.value)
        fits = all(find_column(table.header, [name]) for name in names if name)
        self._declared = ColumnSettings() if is_own and not fits else declared
        across = None if is_own else self._across(table.header)
        self._is_melted = across is not None
        if across is not None:
            table = melted(table, self._across)
        elif not is_own and (kind := self._settings.input.files.headings) not in (None, "site"):
            raise table.lacks(f"each {kind}", "correct input.files.headings")
        if self._declared.site == FILE_NAME:
            table = with_column(table, FILE_NAME, self._site_in(label) or label)
        elif not self._declared.site and (site := self._site_in(label)):
            is_wide = any(map(self._is_site, table.header))
            if not is_wide and self._site(table, set()) is None:
                table = with_column(table, FILE_NAME, site)
        return table, across and across.kind

    def find(self, table: Table) -> ColumnRoles:
        """Of the table that was last reshaped. Raises UserError."""
        given, has_cells = self._settings.input, self._settings.discovery.cell is not None
        time = self._time(table)
        if self._is_time(table.header[time[0]]):
            fix = "add a first line such as site,time,value"
            raise NoSuchTable(str(table.error(f"there is no header; {fix}")))
        exposure = None if given.kind == "event" else self._named(table, "exposure")
        varying = tuple(
            table.column(_spellings((*each_path(given.varying.get(name)), name)))
            for name in self._settings.model.varying
        )
        taken = {*time, exposure, *varying}
        site = self._site(table, taken)
        if has_cells and site is not None and not self._declared.site and not given.site:
            # An id that is new in every row is an event's, and not a sensor's.
            site = (
                site if 2 * len({row[site] for row in table.sample}) <= len(table.sample) else None
            )
        identity = self._named(table, "id")
        if identity == site or (identity is not None and self._repeats_site(table, identity, site)):
            identity = None
        taken |= {site, identity}
        axes = self._axes(table, site, taken)
        taken |= set(find_column(table.header, axes.names if axes else ()))
        others = [
            column
            for column, name in enumerate(table.header)
            if column not in taken and (column_key(name) not in _ASIDE or self._is_site(name))
        ]
        if site is not None or (has_cells and axes):
            is_one_event = given.kind == "event" and not (given.value or self._declared.value)
            value = (
                None if is_one_event and not self._is_melted else self._value(table, others, taken)
            )
            return ColumnRoles(time, site, value, (), exposure, identity, varying, axes)
        if not any(self._is_site(table.header[column]) for column in others):
            raise table.lacks("the site", f"{_fix('site')}, or give each site its own column")
        return ColumnRoles(time, None, None, tuple(others), exposure, identity, varying, axes)

    def _across(self, header: list[str]) -> Across | None:
        kind = self._settings.input.files.headings
        if kind == "site" or (kind is None and self._declared.value):
            return None
        if kind is None:
            if find_column(header, ("value", *each_path(self._settings.input.value))):
                return None
            # Sites may well be numbered 1 to 24.
            if not find_column(header, self._names("site")) and any(map(self._is_site, header)):
                return None
        across = times_across(header, self._is_time, kind)
        if across is None or kind is not None:
            return across
        # Such columns may only break down a value that the row has too.
        own = TIME_NAMES if across.kind == "date" else VALUE_NAMES
        return None if find_column(header, own) else across

    def _site_in(self, label: str) -> str | None:
        """The longest run of words in a file's or a sheet's name that is a site's id or name."""
        name = re.sub(r"(\.[a-z]{2,7})+$", "", label.rpartition("/")[2][:200])
        words = list(re.finditer(r"[^\W_]+", name))
        runs = [name[a.start() : b.end()] for n, a in enumerate(words) for b in words[n:]]
        # Among other words, `07` is too likely a month to be taken for the site `7`.
        exact = [run for run in runs if self._sites.find(run) is not None]
        if self._is_site(name):
            return name
        longest = max(exact, key=len, default="")
        return longest if exact and all(run in longest for run in exact) else None

    def _names(self, role: str) -> list[str]:
        given = self._settings.input
        if declared := getattr(self._declared, role):
            return list(each_path(declared))
        extra = ("duration",) if role == "exposure" and given.kind == "rate" else ()
        paths = each_path(getattr(given, role))
        # The last step of a path such as `device.id` may well name something else here.
        return [*paths, role, *_spellings(paths), *_NAMES[role], *extra]

    def _named(self, table: Table, role: str) -> int | None:
        column = table.column(self._names(role))
        if column is None and (declared := getattr(self._declared, role)):
            raise table.lacks(shown(declared), f"correct input.files.columns.{role}")
        return column

    def _time(self, table: Table) -> tuple[int, ...]:
        if declared := each_path(self._declared.time):
            found = tuple(c for name in declared if (c := table.column([name])) is not None)
            if len(found) < len(declared):
                raise table.lacks(listed(declared), "correct input.files.columns.time")
            return found
        if columns := time_columns(table, self._named(table, "time"), self._is_time):
            return columns
        fix = _fix("time")
        if sum(bool(SPREADSHEET_DAY.fullmatch(name)) for name in table.header) > 1:
            fix += '; if the headings are a spreadsheet\'s days, set input.time_unit = "excel"'
        raise table.lacks("the time", fix)

    def _site(self, table: Table, taken: set[int | None]) -> int | None:
        if self._declared.site:
            return self._named(table, "site")
        if self._settings.input.files.headings == "site" and "site" not in table.header:
            return None
        named = [c for c in find_column(table.header, self._names("site")) if c not in taken]
        for column in named:
            if any(self._is_site(cells[column]) for cells in table.sample):
                return column
        if any(self._is_site(name) for c, name in enumerate(table.header) if c not in taken):
            return None
        taken = {*taken, *find_column(table.header, self._names("value"))[:1]}
        by_content = (
            column
            for column, name in enumerate(table.header)
            if column not in taken and column_key(name) not in _ASIDE
            if mostly([self._is_site(cells[column]) for cells in table.sample])
        )
        return next(chain(by_content, named), None)

    def _axes(self, table: Table, site: int | None, taken: set[int | None]) -> Axes | None:
        """The coordinates. A `y` that changes at a site is no coordinate, but a value."""
        axes = axes_in(table.header, self._settings.input)
        if axes is None or not taken.isdisjoint(find_column(table.header, axes.names)):
            return None
        if site is None and any(map(self._is_site, axes.names)):
            return None
        if column_key(axes.names[1]) != "y" or self._settings.discovery.enabled or site is None:
            return axes
        y = table.header.index(axes.names[1])
        pairs = {(cells[site], cells[y]) for cells in table.sample}
        is_fixed = 2 * len(pairs) <= 3 * len({name for name, _ in pairs})
        spare = (c for c, name in enumerate(table.header) if column_key(name) not in {*_ASIDE, "y"})
        has_other = any(c not in taken and holds_numbers(table, c) for c in spare)
        return axes if is_fixed and (has_other or self._settings.input.kind == "event") else None

    def _value(self, table: Table, others: list[int], taken: set[int | None]) -> int:
        names = self._names("value")
        if not self._declared.value and not self._settings.input.value:
            is_axis = not taken.isdisjoint(find_column(table.header, ["y"]))
            names = [name for name in names if name != "y" or not is_axis]
        if (named := table.column(names)) is not None:
            return named
        self._named(table, "value")
        for numeric in _narrowing(table.header, [c for c in others if holds_numbers(table, c)]):
            if len(numeric) == 1:
                return numeric[0]
        fix = f'{_fix("value")}; if each row is one event, set input.kind = "event"'
        error = NoValue(str(table.lacks("the value", fix)))
        # An empty column may be a value that is missing in the first rows.
        is_empty = (all(row[c].strip().lower() in MISSING for row in table.sample) for c in others)
        error.has_numbers = any(is_empty) or any(holds_numbers(table, c) for c in others)
        raise error

    def _repeats_site(self, table: Table, column: int, site: int | None) -> bool:
        """Whether a column named `id` is the sensor's, which would make duplicates of its rows."""
        if site is None or self._declared.id:
            return False
        ids: dict[str, str] = {}
        rows = 0
        # Far enough to meet each site several times, however many there are.
        for _, cells in islice(table.rows(), 1000 + 4 * len(self._sites.ids)):
            if max(site, column) < len(cells):
                rows += 1
                if ids.setdefault(cells[site], cells[column]) != cells[column]:
                    return False
        return len(set(ids.values())) == len(ids) and rows > 3 * len(ids)

    def _is_site(self, cell: str) -> bool:
        return self._sites.find(cell) is not None or self._sites.resembling(cell) is not None


def holds_numbers(table: Table, column: int) -> bool:
    """Whether most of a column's first cells, gaps aside, start as a number does."""
    cells = (cells[column].strip().lower() for cells in table.sample)
    return mostly([cell.lstrip("<+-., ")[:1].isdigit() for cell in cells if cell not in MISSING])


def _narrowing(header: list[str], numeric: list[int]) -> Iterator[list[int]]:
    yield numeric
    describing = with_word(header, _DESCRIBING)
    yield (numeric := [column for column in numeric if column not in describing])
    # Among a day's mean wind and its rain, though, either could be wanted.
    if with_word(header, ("unit", "units")):
        yield [column for column in with_word(header, _MEASURED) if column in numeric]


def _spellings(paths: tuple[str, ...]) -> list[str]:
    return [*paths, *(steps_of(path)[-1] for path in paths)]


def _fix(role: str) -> str:
    return f"name it {role}, or set input.files.columns.{role}"
