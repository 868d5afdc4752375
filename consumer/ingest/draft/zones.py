"""The time zone that a file's offsets and its sites' places point to."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np

from consumer.ingest.draft.survey import Choice
from consumer.ingest.files.text import InputFile
from schemas.sites import Sites

log = logging.getLogger(__name__)

_WITH_OFFSET = re.compile(r"(\d{4}-\d\d-\d\d)[T ][\d:.]{5,18} ?(Z|[+-]\d\d:?\d\d)")
_PLACE = re.compile(r"([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)")
_NEAR_ZONES = 8


def choose_zone(file: InputFile, sites: Sites) -> Choice:
    """The nearest zone that has all the file's offsets; UTC if it states none."""
    instants, zones = list(_instants(file)), _nearest_first(sites)
    offsets = {instant.utcoffset() or timedelta() for instant in instants}
    if any(offsets):
        fitting = (zone for zone in zones if _fits(ZoneInfo(zone), instants))
        zone, hours = next(fitting, None), min(offsets) / timedelta(hours=1)
        is_near = sites.on_globe and zone in zones[:_NEAR_ZONES]
        if not is_near and len(offsets) == 1 and hours.is_integer() and -12 <= hours <= 14:
            return Choice(f"Etc/GMT{-hours:+.0f}", f"The readings' fixed offset, UTC{hours:+.0f}.")
        if zone is not None:
            return Choice(zone, "It has the readings' offsets. Days begin at its midnight.")
    hint = f' For local days, perhaps "{zones[0]}".' if sites.on_globe else ""
    if hint and not instants:
        fix = f"for local days, perhaps add --set window.timezone={zones[0]}"
        log.warning(f"{file.name} shows no time zone, so days begin at midnight UTC; {fix}")
    return Choice("UTC", f"Where days begin.{hint}")


def _instants(file: InputFile) -> Iterator[datetime]:
    """One time for each date and offset."""
    seen = set()
    for line in file.lines() if file.is_text else ():
        if (match := _WITH_OFFSET.search(line)) and match.groups() not in seen:
            seen.add(match.groups())
            with suppress(ValueError):
                if (instant := datetime.fromisoformat(match[0])).year in range(1971, 5000):
                    yield instant


def _fits(zone: ZoneInfo, instants: list[datetime]) -> bool:
    return all(each.astimezone(zone).utcoffset() == each.utcoffset() for each in instants)


def _nearest_first(sites: Sites) -> list[str]:
    """The zones of the tz database, by the distance from their city to the middle site."""
    table = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("#")]
    if not sites.on_globe:
        return [row[2] for row in rows]
    # The middle of sites on several continents may be an ocean, so take a site near it.
    offcentre = np.abs(sites.coordinates - np.median(sites.coordinates, axis=0)).sum(axis=1)
    lat, lon = np.radians(sites.coordinates[offcentre.argmin()])
    lats, lons = np.radians([_degrees(row[1]) for row in rows]).T
    closeness = np.sin(lat) * np.sin(lats) + np.cos(lat) * np.cos(lats) * np.cos(lons - lon)
    return [rows[row][2] for row in np.argsort(-closeness)]


def _degrees(place: str) -> tuple[float, float]:
    parts = _PLACE.findall(place)[0]
    lat, lon = (
        float(f"{parts[at]}1") * (int(parts[at + 1]) + int(parts[at + 2]) / 60) for at in (0, 3)
    )
    return lat, lon
