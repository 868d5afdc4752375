"""The time zone that a file's offsets and its sites' places point to."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from importlib import resources
from zoneinfo import ZoneInfo

import numpy as np

from consumer.ingest.draft.document import Choice
from consumer.ingest.files.formats import table_in
from consumer.ingest.files.text import InputFile
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError

log = logging.getLogger(__name__)

_WITH_OFFSET = re.compile(r"(\d{4}-\d\d-\d\d)[T ][\d:.]{5,18} ?(Z|[+-]\d\d:?\d\d)")
_PLACE = re.compile(r"([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)")
_NEAR_ZONES = 8


def choose_zone(files: list[InputFile], places: Floats, on_globe: bool) -> Choice:
    """The nearest zone that has all the file's offsets; UTC if it states none."""
    instants, zones = list(_instants(files)), _nearest_first(places, on_globe)
    offsets = {instant.utcoffset() or timedelta() for instant in instants}
    if any(offsets):
        fitting = (zone for zone in zones if _fits(ZoneInfo(zone), instants))
        zone, hours = next(fitting, None), min(offsets) / timedelta(hours=1)
        is_near = on_globe and zone in zones[:_NEAR_ZONES]
        if not is_near and len(offsets) == 1 and hours.is_integer() and -12 <= hours <= 14:
            return Choice(f"Etc/GMT{-hours:+.0f}", f"The readings' fixed offset, UTC{hours:+.0f}.")
        if zone is not None:
            return Choice(zone, "It has the readings' offsets. Days begin at its midnight.")
    hint = f' For local days, perhaps "{zones[0]}".' if on_globe else ""
    if hint and not instants:
        fix = f"for local days, perhaps add --set window.timezone={zones[0]}"
        log.warning(f"{files[0].name} shows no time zone, so days begin at midnight UTC; {fix}")
    return Choice("UTC", f"Where days begin.{hint}")


def _lines(files: list[InputFile]) -> Iterator[str]:
    for file in files:
        with suppress(UserError):
            if file.is_text:
                yield from file.lines()
            else:
                yield from (",".join(cells) for _, cells in table_in(file, bool).rows())


def _instants(files: list[InputFile]) -> Iterator[datetime]:
    """One time for each date and offset."""
    seen = set()
    for line in _lines(files):
        if (match := _WITH_OFFSET.search(line)) and match.groups() not in seen:
            seen.add(match.groups())
            with suppress(ValueError):
                if (instant := datetime.fromisoformat(match[0])).year in range(1971, 5000):
                    yield instant


def _fits(zone: ZoneInfo, instants: list[datetime]) -> bool:
    return all(each.astimezone(zone).utcoffset() == each.utcoffset() for each in instants)


def country_of(zone: str) -> str | None:
    """The ISO 3166 code of the country that a zone is named for."""
    return next((row[0] for row in _zone_table() if row[2] == zone), None)


def _zone_table() -> list[list[str]]:
    table = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    return [line.split("\t") for line in table.splitlines() if not line.startswith("#")]


def _nearest_first(places: Floats, on_globe: bool) -> list[str]:
    """The zones of the tz database, by the distance from their city to the middle site."""
    rows = _zone_table()
    if not on_globe:
        return [row[2] for row in rows]
    # The middle of sites on several continents may be an ocean, so take a site near it.
    offcentre = np.abs(places - np.median(places, axis=0)).sum(axis=1)
    lat, lon = np.radians(places[offcentre.argmin()])
    lats, lons = np.radians([_degrees(row[1]) for row in rows]).T
    closeness = np.sin(lat) * np.sin(lats) + np.cos(lat) * np.cos(lats) * np.cos(lons - lon)
    return [rows[row][2] for row in np.argsort(-closeness)]


def _degrees(place: str) -> tuple[float, float]:
    parts = _PLACE.findall(place)[0]
    lat, lon = (
        float(f"{parts[at]}1") * (int(parts[at + 1]) + int(parts[at + 2]) / 60) for at in (0, 3)
    )
    return lat, lon
