"""The readings in a table."""

from collections.abc import Iterator
from typing import TypeVar

from consumer.ingest.files.cells import SiteCells, TimeCells
from consumer.ingest.files.columns import ColumnFinder
from consumer.ingest.files.formats import table_in
from consumer.ingest.files.numbers import Numbers
from consumer.ingest.files.table import is_remark, is_units
from consumer.ingest.files.text import InputFile
from consumer.ingest.formats.mapping import MISSING_EXPOSURE, MISSING_VALUE, UNRELATED, matcher
from consumer.ingest.formats.paths import steps_of
from consumer.ingest.gaps import MISSING
from consumer.ingest.measures import Measures, covariate, identity
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from filtercore.model.families import FAMILIES
from schemas.messages.reading import Decoded, Reading, Reason, Rejection, Skipped
from schemas.network import Network
from schemas.wording import shown

_MISSING_CELL = Skipped("cell with no value")
_REMARK = Skipped("not a reading")
_REMEMBERED = 5000

Key = TypeVar("Key")
Meaning = TypeVar("Meaning")


class Rows:
    """Reads a table with a row for each reading, or with a column for each site."""

    def __init__(self, file: InputFile, network: Network) -> None:
        settings = network.settings
        self._index, self._measures = SiteIndex(network), Measures(network)
        finder = ColumnFinder(network, self._index)
        self.table = table = table_in(file, finder.is_header)
        self.columns = columns = finder.find(table)
        self.times = TimeCells(table, columns.time, settings)
        self._sites = SiteCells(table, columns, self._index)

        values = columns.wide if columns.value is None else (columns.value,)
        others = [each for each in (columns.exposure, *columns.varying) if each is not None]
        whole = FAMILIES[settings.model.family].discrete and settings.input.kind != "rate"
        self._numbers = Numbers(
            table, settings.input.files, [*values, *others], set(values) if whole else ()
        )
        self._varying = list(zip(settings.model.varying, columns.varying, strict=True))
        self._where = [
            (column, matcher(wanted))
            for path, wanted in settings.input.conditions()
            if (column := table.column([path, steps_of(path)[-1]])) is not None
        ]
        # Among exposures of 240, a gap is not the default of 1.
        self._needs_exposure = (
            columns.exposure is not None
            and not settings.input.duration
            and any(
                cells[columns.exposure].strip().lower() not in {*MISSING, "1", "1.0", "1,0"}
                for cells in table.sample
            )
        )
        # Cells repeat, and looking one up is several times quicker than reading it.
        self._known_sites: dict[str, int] = dict(self._index.rows)
        self._known_times: dict[str, float] = {}
        self._known_measures: dict[tuple[object, ...], tuple[float, float]] = {}
        self._by_site = settings.input.sensitivity is not None

    def __iter__(self) -> Iterator[tuple[int, Decoded]]:
        """Each reading's line and result."""
        table, columns, width = self.table, self.columns, len(self.table.header)
        wide = []
        for column in columns.wide:
            if (site := self._sites.find(name := table.header[column])) is None:
                yield table.header_line, self._left_out([name], self._index.unknown(name))
            else:
                wide.append((site, column))
        for line, cells in table.rows():
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    detail = f"the row has {len(cells)} cells, but the header has {width}"
                    yield line, self._left_out(cells, Rejection(Reason.UNDECODABLE, detail))
                    continue
                cells += [""] * (width - len(cells))
            if self._where and not all(fits(cells[c].strip() or None) for c, fits in self._where):
                yield line, UNRELATED
            elif columns.site is None or columns.value is None:
                for site, column in wide:
                    result = self._read(line, cells, site, column)
                    yield line, _MISSING_CELL if result is MISSING_VALUE else result
            elif (site := self._known_sites.get(name := cells[columns.site])) is not None:
                yield line, self._read(line, cells, site, columns.value)
            elif (site := self._sites.find(name)) is not None:
                _remember(self._known_sites, name, site)
                yield line, self._read(line, cells, site, columns.value)
            elif name.strip():
                yield line, self._left_out(cells, self._index.unknown(name))
            else:
                yield line, self._left_out(cells, Rejection(Reason.MISSING_FIELD, "it has no site"))

    def _read(self, line: int, cells: list[str], site: int, column: int) -> Decoded:
        columns = self.columns
        stated = "" if columns.exposure is None else cells[columns.exposure]
        key = (cells[column], stated, self._by_site and site)
        text = cells[columns.time[0]] if len(columns.time) == 1 else self.times.text(cells)
        try:
            if (measure := self._known_measures.get(key)) is None:
                measured = self._measure(line, site, cells[column], stated)
                if isinstance(measured, Skipped):
                    return self._left_out(cells, measured)
                measure = _remember(self._known_measures, key, measured)
            if (time := self._known_times.get(text)) is None:
                time = _remember(self._known_times, text, self.times.read(text, line))
            reading = Reading(site, time, *measure)
            if columns.id is not None and (given := cells[columns.id].strip()):
                reading.id = None if given.lower() in MISSING else identity(given)
            if self._varying:
                reading.varying = tuple(
                    None if each is None else self._covariate(line, cells[each], name)
                    for name, each in self._varying
                )
        except Refusal as refusal:
            return self._left_out(cells, refusal.rejection)
        return reading

    def _measure(
        self, line: int, site: int, value_cell: str, exposure_cell: str
    ) -> tuple[float, float] | Skipped:
        if (value := self._number(line, value_cell, "value")) is None:
            return MISSING_VALUE
        try:
            exposure = self._numbers.read(exposure_cell, line)
        except ValueError:
            exposure = self._measures.stated(exposure_cell.strip())
        if exposure is None and self._needs_exposure:
            return MISSING_EXPOSURE
        return self._measures.measure(site, value, exposure)

    def _covariate(self, line: int, cell: str, name: str) -> float | None:
        value = self._number(line, cell, name)
        return None if value is None else covariate(value, name)

    def _number(self, line: int, cell: str, name: str) -> float | None:
        try:
            return self._numbers.read(cell, line)
        except ValueError:
            raise Refusal(
                Reason.BAD_VALUE,
                f"the {name} is {shown(cell)}, not a number; "
                "if that marks a gap, add it to input.files.missing",
            ) from None

    def _left_out(self, cells: list[str], result: Rejection | Skipped) -> Rejection | Skipped:
        # Joined exports repeat their header, and loggers put a row of units below it.
        is_heading = cells == self.table.header or (
            [cells] == self.table.sample[:1] and is_units(cells)
        )
        return _REMARK if is_heading or is_remark(cells) else result


def _remember(known: dict[Key, Meaning], key: Key, meaning: Meaning) -> Meaning:
    if len(known) >= _REMEMBERED:
        known.clear()
    known[key] = meaning
    return meaning
