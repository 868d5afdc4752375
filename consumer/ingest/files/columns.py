"""Which column of a table of readings is which."""

from dataclasses import dataclass
from itertools import chain, islice

from consumer.ingest.files.sites import SITE_NAMES
from consumer.ingest.files.table import Table, column_key, find_column
from consumer.ingest.formats.paths import steps_of
from consumer.ingest.gaps import MISSING
from consumer.ingest.site_index import SiteIndex
from consumer.ingest.times import Times
from schemas.network import Network
from schemas.settings.input import each_path
from schemas.wording import listed, shown

_NAMES = {
    "site": SITE_NAMES,
    "time": (
        *("time", "timestamp", "date time", "time utc", "timestamp utc", "date time utc", "date"),
        *("observed at", "measured at", "recorded at", "captured at", "phenomenon time", "ts"),
        *("start", "start time", "day", "week", "epoch", "datum", "zeit", "fecha"),
    ),
    "value": ("value", "count", "counts", "reading", "result", "measurement", "cases", "y", "wert"),
    "exposure": ("exposure", "trials"),
    "id": ("id", "reading id", "message id", "uuid"),
}
_DATES = ("date", "datum", "fecha", "day")
_CLOCKS = ("time", "hour", "time of day", "time utc", "zeit", "uhrzeit", "heure", "hora")
_CALENDAR = ("year", "month", "day", "hour", "minute", "week", "weekday")
_NOT_VALUES = ("index", "row", "no", "unnamed 0", "lat", "lon", "latitude", "longitude", "lng", "x")


@dataclass(frozen=True)
class ColumnRoles:
    """Positions in a row. A table has either `site` and `value`, or `wide`."""

    time: tuple[int, ...]
    """One column; date and time of day; year and week; or year, month, day and perhaps more."""
    site: int | None
    value: int | None
    wide: tuple[int, ...]
    """Columns of values that are headed by their site."""
    exposure: int | None
    id: int | None
    varying: tuple[int | None, ...]


class ColumnFinder:
    """Goes by the settings, then by common names, then by what the cells hold."""

    def __init__(self, network: Network, sites: SiteIndex) -> None:
        self._settings, self._sites = network.settings, sites
        self._times = Times(network.settings, lambda _, shows: "mdy" if shows == "mdy" else "dmy")

    def is_header(self, cells: list[str]) -> bool:
        """Whether a row names the time and the sites."""
        cells = cells[:1000]
        return bool(find_column(cells, self._names("time"))) and (
            bool(find_column(cells, self._names("site"))) or any(map(self._is_site, cells))
        )

    def find(self, table: Table) -> ColumnRoles:
        """Raises UserError."""
        time = self._time(table)
        if self._is_time(table.header[time[0]]):
            raise table.error("there is no header; add a first line such as site,time,value")
        exposure = self._named(table, "exposure")
        varying = tuple(
            table.column(_spellings((*each_path(self._settings.input.varying.get(name)), name)))
            for name in self._settings.model.varying
        )
        taken = {*time, exposure, *varying}
        site = self._site(table, taken)
        identity = self._named(table, "id")
        if identity == site or (identity is not None and self._repeats_site(table, identity, site)):
            identity = None
        taken |= {site, identity}
        others = [
            column
            for column, name in enumerate(table.header)
            if column not in taken and (self._is_site(name) or not self._is_aside(table, column))
        ]
        if site is not None:
            value = self._value(table, others)
            return ColumnRoles(time, site, value, (), exposure, identity, varying)
        if not any(self._is_site(table.header[column]) for column in others):
            raise table.lacks("the site", f"{_fix('site')}, or give each site its own column")
        return ColumnRoles(time, None, None, tuple(others), exposure, identity, varying)

    def _names(self, role: str) -> list[str]:
        given = self._settings.input
        if declared := getattr(given.files.columns, role):
            return list(each_path(declared))
        extra = ("duration",) if role == "exposure" and given.kind == "rate" else ()
        paths = each_path(getattr(given, role))
        # The last step of a path such as `device.id` may well name something else here.
        return [*paths, role, *_spellings(paths), *_NAMES[role], *extra]

    def _named(self, table: Table, role: str) -> int | None:
        column = table.column(self._names(role))
        if column is None and (declared := getattr(self._settings.input.files.columns, role)):
            raise table.lacks(shown(declared), f"correct input.files.columns.{role}")
        return column

    def _time(self, table: Table) -> tuple[int, ...]:
        if declared := each_path(self._settings.input.files.columns.time):
            found = tuple(c for name in declared if (c := table.column([name])) is not None)
            if len(found) < len(declared):
                raise table.lacks(listed(declared), "correct input.files.columns.time")
            return found
        for date in find_column(table.header, _DATES):
            clock = next((c for c in find_column(table.header, _CLOCKS) if c != date), None)
            if self._holds_times(table, date) and clock is not None:
                cells = [cells[clock].strip() for cells in table.sample]
                if _mostly(
                    [len(cell) < 5 or ":" in cell[:3] or "m" in cell.lower()[:5] for cell in cells]
                ):
                    return date, clock
        parts = [table.column([name]) for name in _CALENDAR[:5]]
        named = self._named(table, "time")
        if None not in parts[:3] and named in (None, parts[2]):
            return tuple(c for c in parts[: [*parts, None].index(None)] if c is not None)
        if named is not None:
            is_week = named == table.column(["week"]) and not self._holds_times(table, named)
            return (parts[0], named) if is_week and parts[0] is not None else (named,)
        dated = [c for c in range(len(table.header)) if self._holds_times(table, c)]
        if len(dated) != 1:
            raise table.lacks("the time", _fix("time"))
        return (dated[0],)

    def _site(self, table: Table, taken: set[int | None]) -> int | None:
        if self._settings.input.files.columns.site:
            return self._named(table, "site")
        named = [c for c in find_column(table.header, self._names("site")) if c not in taken]
        for column in named:
            if any(self._is_site(cells[column]) for cells in table.sample):
                return column
        if any(self._is_site(name) for c, name in enumerate(table.header) if c not in taken):
            return None
        taken = {*taken, self._named(table, "value")}
        by_content = (
            column
            for column in range(len(table.header))
            if column not in taken and not self._is_aside(table, column)
            if _mostly([self._is_site(cells[column]) for cells in table.sample])
        )
        return next(chain(by_content, named), None)

    def _value(self, table: Table, others: list[int]) -> int:
        if (named := self._named(table, "value")) is not None:
            return named
        numeric = [column for column in others if _holds_numbers(table, column)]
        if len(numeric) != 1:
            raise table.lacks("the value", _fix("value"))
        return numeric[0]

    def _repeats_site(self, table: Table, column: int, site: int | None) -> bool:
        """Whether a column named `id` is the sensor's, which would make duplicates of its rows."""
        if site is None or self._settings.input.files.columns.id:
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

    def _is_aside(self, table: Table, column: int) -> bool:
        key = column_key(table.header[column])
        return not key or key in map(column_key, (*_NOT_VALUES, *_CALENDAR, *_DATES))

    def _is_site(self, cell: str) -> bool:
        return self._sites.find(cell) is not None or self._sites.resembling(cell) is not None

    def _holds_times(self, table: Table, column: int) -> bool:
        return _mostly([self._is_time(cells[column]) for cells in table.sample[:20]])

    def _is_time(self, cell: str) -> bool:
        try:
            return 5 < len(cell) < 100 and bool(self._times.spelt(cell.strip()))
        except (ValueError, OverflowError):
            return False


def _spellings(paths: tuple[str, ...]) -> list[str]:
    return [*paths, *(steps_of(path)[-1] for path in paths)]


def _holds_numbers(table: Table, column: int) -> bool:
    cells = (cells[column].strip().lower() for cells in table.sample)
    return _mostly([cell.lstrip("+-.,")[:1].isdigit() for cell in cells if cell not in MISSING])


def _mostly(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _fix(role: str) -> str:
    return f"name it {role}, or set input.files.columns.{role}"
