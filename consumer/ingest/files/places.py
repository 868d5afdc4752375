"""The coordinates in a table: which columns hold them, and how they are written."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from consumer.extras import imported
from consumer.ingest.files.numbers import Numbers
from consumer.ingest.files.table import Table, find_column, with_word
from consumer.ingest.refusal import Refusal
from schemas.messages.reading import Reason
from schemas.settings.input import InputSettings, each_path
from schemas.wording import listed, shown

_AXES = {
    True: (
        ("lat", "latitude", "lat deg", "lat dd", "decimal latitude", "breite", "latitud"),
        (
            *("lon", "longitude", "lng", "long", "lon deg", "lon dd", "decimal longitude"),
            *("länge", "longitud"),
        ),
    ),
    False: (("x", "easting", "x coord"), ("y", "northing", "y coord")),
}
_CRS_NAMES = ("crs", "epsg", "epsg code", "srid")
_ANGLE = re.compile(
    r"(?P<before>[NSEW+-]?) ?(?P<degrees>[\d.,]+) ?[°º]? ?"
    r"(?:(?<![\d.,])(?P<minutes>[\d.,]+) ?['\u2032])? ?"
    r"(?:(?<![\d.,])(?P<seconds>[\d.,]+) ?(?:\"|''|\u2033))? ?(?P<after>[NSEW]?)"
)


class Axes(NamedTuple):
    """The headings of latitude and longitude if `on_globe`, or else of x and y."""

    on_globe: bool
    names: tuple[str, str]


def axes_in(header: list[str], settings: InputSettings | None = None) -> Axes | None:
    """By the paths in `[input]`, then by whole names, then by a word, as in `Site Latitude`."""
    tried = [(globe, [find_column(header, n) for n in names]) for globe, names in _AXES.items()]
    if settings is not None:
        for globe, pair in (
            (True, (settings.lat, settings.lon)),
            (False, (settings.x, settings.y)),
        ):
            tried.insert(0, (globe, [find_column(header, each_path(each)) for each in pair]))
    for globe, names in _AXES.items():
        found = [with_word(header, words) for words in names]
        if all(len(columns) == 1 for columns in found) and found[0] != found[1]:
            tried.append((globe, found))
    for globe, (first, second) in tried:
        if first and second:
            return Axes(globe, (header[first[0]], header[second[0]]))
    return None


class PlaceCells:
    """Reads a row's place. Projected coordinates with a known code become degrees."""

    def __init__(self, table: Table, axes: Axes, settings: InputSettings) -> None:
        self._table, self._in_degrees = table, axes.on_globe
        self.columns = [table.column([name]) or 0 for name in axes.names]
        self._numbers = Numbers(table, settings.files, range(len(table.header)))
        self._crs = None if axes.on_globe else table.crs or settings.files.crs
        self.on_globe = axes.on_globe or self._crs is not None

    def code_in_rows(self) -> str | None:
        """The projection that a column such as `epsg` gives, if it is one for all and is needed."""
        column = None if self.on_globe else self._table.column(_CRS_NAMES)
        codes = {row[column].strip() for row in self._table.sample if column is not None}
        return codes.pop() if len(codes) == 1 and re.search(r"\d{4}", min(codes)) else None

    def number(self, cell: str, line: int) -> float | None:
        """One coordinate, or None if it is missing. Raises ValueError."""
        try:
            return self._numbers.read(cell, line, small=self._in_degrees)
        except ValueError:
            angle = _ANGLE.fullmatch(cell.strip()[:40]) if self._in_degrees else None
            if angle is None or (angle["before"] and angle["after"]):
                raise
        # Such as 36.8°S or 36°50'35"S.
        parts = (angle[name] or "0" for name in ("degrees", "minutes", "seconds"))
        size = sum(float(part.replace(",", ".")) / 60**power for power, part in enumerate(parts))
        return float(-size if (angle["before"] or angle["after"]) in ("S", "W", "-") else size)

    def converted(self, first: float, second: float) -> tuple[float, float]:
        """A row's two numbers as its place. Raises UserError for an unknown projection."""
        if self._crs is None:
            return first, second
        crs = str(self._crs)
        try:
            lon, lat = _to_degrees(crs)(first, second)
        except LookupError:
            fix = 'set input.files.crs to its code, such as "EPSG:27700"'
            raise self._table.error(f"{shown(crs)} is no known projection; {fix}") from None
        return round(lat, 7), round(lon, 7)

    def read(self, cells: list[str], line: int) -> tuple[float, float] | None:
        """None if a coordinate is missing. Raises Refusal if one is not a number."""
        with suppress(ValueError):
            first, second = (self.number(cells[column], line) for column in self.columns)
            if first is None or second is None:
                return None
            place = self.converted(first, second)
            if all(map(math.isfinite, place)):
                return place
        written = listed(cells[column] for column in self.columns)
        raise Refusal(Reason.BAD_PLACE, f"{written} is not a place")


@lru_cache(maxsize=128)
def _to_degrees(crs: str) -> Callable[[float, float], tuple[float, float]]:
    """Raises LookupError. Only codes are taken, since PROJ's own syntax can name files to open."""
    pyproj = imported("pyproj", "projections", "converting projected coordinates")
    code = re.fullmatch(r"(?i)(?:.*\b(EPSG|ESRI)\W+(?:[\d.]+[:/])?)?(\d{4,6})", crs[:200])
    try:
        source = pyproj.CRS.from_authority((code[1] or "EPSG").upper(), code[2]) if code else None
        if source is None or not (source.is_projected or source.is_geographic):
            raise LookupError
        return pyproj.Transformer.from_crs(source, 4326, always_xy=True).transform  # type: ignore[no-any-return]
    except pyproj.exceptions.ProjError:
        raise LookupError from None
