"""The readings in a table."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import TypeVar

from consumer.ingest.files.cells import SiteCells, TimeCells
from consumer.ingest.files.columns import ColumnFinder
from consumer.ingest.files.conditions import Conditions
from consumer.ingest.files.formats import table_in
from consumer.ingest.files.numbers import Numbers
from consumer.ingest.files.places import PlaceCells
from consumer.ingest.files.reshaping import following_headers
from consumer.ingest.files.table import is_remark, is_units
from consumer.ingest.files.text import InputFile
from consumer.ingest.formats.mapping import MISSING_EXPOSURE, MISSING_VALUE
from consumer.ingest.gaps import MISSING
from consumer.ingest.measures import Measures, covariate, identity, is_limit
from consumer.ingest.placing import Placer
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from filtercore.model.families import FAMILIES
from schemas.messages.reading import Decoded, Reading, Reason, Rejection, Skipped
from schemas.network import Network
from schemas.wording import shown

_MISSING_CELL = Skipped("cell with no value")
_REMARK = Skipped("not a reading")
_REMEMBERED = 20_000

Key = TypeVar("Key")
Meaning = TypeVar("Meaning")


class Shared:
    """What the tables of one network have in common, and would be slow to make for each."""

    def __init__(self, network: Network, order_elsewhere: Callable[[], str | None]) -> None:
        self.network, self.order_elsewhere = network, order_elsewhere
        self.index, self.measures = SiteIndex(network), Measures(network)
        self.finder = ColumnFinder(network, self.index)
        self.placer = Placer(network, self.index) if network.settings.discovery.enabled else None


class Rows:
    """Reads a table with a row for each reading, or with a column for each site or time."""

    def __init__(self, file: InputFile, shared: Shared) -> None:
        settings, finder = shared.network.settings, shared.finder
        self._index, self._measures, self._placer = shared.index, shared.measures, shared.placer
        self._source = following_headers(table_in(file, finder.is_header), finder.is_header)
        table, self.headings = finder.reshaped(self._source, file.label)
        self.table, self.columns = table, (columns := finder.find(table))
        self.times = TimeCells(table, columns.time, settings, shared.order_elsewhere)
        self.conditions = Conditions(table, columns, settings.input)
        self.cells: list[str] = []
        """The row that gave the latest result."""
        self._sites = SiteCells(table, columns, self._index)
        self._places = self._place_cells(shared.network)

        values = columns.wide if columns.value is None else (columns.value,)
        others = [each for each in (columns.exposure, *columns.varying) if each is not None]
        whole = FAMILIES[settings.model.family].discrete and settings.input.kind != "rate"
        self.numbers = Numbers(
            table, settings.input.files, [*values, *others], set(values) if whole else ()
        )
        self._varying = list(zip(settings.model.varying, columns.varying, strict=True))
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
        self._known_sites: dict[str, int] = {}
        self._known_times: dict[object, float] = {}
        self._known_numbers: dict[tuple[str, str], tuple[float, float | None] | Skipped] = {}
        self._known_measures: dict[tuple[str, str], tuple[float, float]] = {}
        self._time_key = itemgetter(*columns.time)
        self._by_site = settings.input.sensitivity is not None

    def __iter__(self) -> Iterator[tuple[int, Decoded]]:
        """Each reading's line and result."""
        table, columns, width = self.table, self.columns, len(self.table.header)
        wide: list[tuple[int, int]] = []
        yield from self._add_sites(wide, columns.wide, table.header_line)
        exact, unwanted = self._index.rows, self.conditions.unwanted if self.conditions else None
        for line, cells in table.rows():
            self.cells = cells
            if len(cells) != width:
                if width < len(table.header):
                    added = tuple(range(width, width := len(table.header)))
                    yield from self._add_sites(wide, added if columns.wide else (), line)
                if "".join(cells[width:]).strip():
                    stated = len(self._source.header)
                    detail = f"the row has {len(cells)} cells, but the header has {stated}"
                    yield line, self._left_out(cells, Rejection(Reason.UNDECODABLE, detail))
                    continue
                cells += [""] * (width - len(cells))
            if unwanted and (skipped := unwanted(cells)):
                yield line, skipped
            elif columns.wide:
                for row, column in wide:
                    result = self._read(line, cells, Reading(row, 0.0, 0.0), column)
                    yield line, _MISSING_CELL if result is MISSING_VALUE else result
            elif self._placer is not None or columns.site is None:
                yield line, self._read_placed(line, cells)
            elif (site := exact.get(name := cells[columns.site])) is not None or (
                site := self._site(name)
            ) is not None:
                yield line, self._read(line, cells, Reading(site, 0.0, 0.0), columns.value)
            elif name.strip():
                yield line, self._left_out(cells, self._index.unknown(name))
            else:
                yield line, self._left_out(cells, Rejection(Reason.MISSING_FIELD, "it has no site"))

    def _add_sites(
        self, wide: list[tuple[int, int]], columns: tuple[int, ...], line: int
    ) -> Iterator[tuple[int, Decoded]]:
        for column in columns:
            if (site := self._sites.find(name := self.table.header[column])) is None:
                yield line, self._left_out([name], self._index.unknown(name))
            else:
                wide.append((site, column))

    def _site(self, name: str) -> int | None:
        site = self._known_sites.get(name)
        if site is None and (site := self._sites.find(name)) is not None:
            _remember(self._known_sites, name, site)
        return site

    def _place_cells(self, network: Network) -> PlaceCells | None:
        if self._placer is None or self.columns.axes is None:
            return None
        places = PlaceCells(self.table, self.columns.axes, network.settings.input)
        if places.on_globe != network.sites.on_globe:
            fix = "give them as x and y, like the sites"
            if network.sites.on_globe:
                fix = "set input.files.crs to their projection"
                fix += "" if network.sites.ids else ', or input.x = "x" to use them as they are'
            raise self.table.error(f"the places are not in the network's coordinates; {fix}")
        return places

    def _read_placed(self, line: int, cells: list[str]) -> Decoded:
        assert self._placer is not None
        name = None if self.columns.site is None else cells[self.columns.site].strip()
        if name and (row := self._site(name)) is not None:
            name = self._index.ids[row]
        try:
            place = self._places and self._places.read(cells, line)
            reading = self._placer.locate(name, *(place or (None, None)))
        except Refusal as refusal:
            return self._left_out(cells, refusal.rejection)
        return self._read(line, cells, reading, self.columns.value)

    def _read(self, line: int, cells: list[str], reading: Reading, column: int | None) -> Decoded:
        """Fills in `reading`. With no column, the row is one event."""
        columns = self.columns
        stated = "" if columns.exposure is None else cells[columns.exposure]
        key = ("1" if column is None else cells[column], stated)
        try:
            if "<" in key[0] and is_limit(key[0]) and not self._is_gap(line, key[0]):
                reading.below, key = True, (self._measures.limit(key[0]), stated)
            if (measure := self._known_measures.get(key)) is None:
                if (numbers := self._known_numbers.get(key)) is None:
                    numbers = self._value_and_exposure(line, *key)
                    if self._by_site or isinstance(numbers, Skipped):
                        _remember(self._known_numbers, key, numbers)
                if isinstance(numbers, Skipped):
                    return self._left_out(cells, numbers)
                measure = self._measures.measure(reading.site, *numbers)
                if not self._by_site:
                    _remember(self._known_measures, key, measure)
            reading.value, reading.exposure = measure
            if (time := self._known_times.get(when := self._time_key(cells))) is None:
                time = _remember(self._known_times, when, self.times.read(cells, line))
            reading.time = time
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

    def _value_and_exposure(
        self, line: int, value_cell: str, exposure_cell: str
    ) -> tuple[float, float | None] | Skipped:
        if (value := self._number(line, value_cell, "value")) is None:
            return MISSING_VALUE
        try:
            exposure = self.numbers.read(exposure_cell, line)
        except ValueError:
            exposure = self._measures.stated(exposure_cell.strip())
        return MISSING_EXPOSURE if exposure is None and self._needs_exposure else (value, exposure)

    def _is_gap(self, line: int, cell: str) -> bool:
        try:
            return self.numbers.read(cell, line) is None
        except ValueError:
            return False

    def _covariate(self, line: int, cell: str, name: str) -> float | None:
        value = self._number(line, cell, name)
        return None if value is None else covariate(value, name)

    def _number(self, line: int, cell: str, name: str) -> float | None:
        try:
            return self.numbers.read(cell, line)
        except ValueError:
            problem = "not a number; if that marks a gap, add it to input.files.missing"
            if cell.lstrip().startswith(("<", ">")):
                # To call it a gap would hide the lowest or the highest readings.
                problem = "a limit and not a number, and only a value such as '<0.5' can be one"
            raise Refusal(Reason.BAD_VALUE, f"the {name} is {shown(cell)}, {problem}") from None

    def _left_out(self, cells: list[str], result: Rejection | Skipped) -> Rejection | Skipped:
        # Joined exports repeat their header, and loggers put a row of units below it.
        sample = self.table.sample
        is_first = bool(sample) and cells == sample[0]
        is_heading = cells == self.table.header or (is_first and is_units(cells))
        return _REMARK if is_heading or is_remark(cells) else result


def _remember(known: dict[Key, Meaning], key: Key, meaning: Meaning) -> Meaning:
    if len(known) >= _REMEMBERED:
        known.clear()
    known[key] = meaning
    return meaning
