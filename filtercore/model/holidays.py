"""Which days are holidays: the public calendars of the package `holidays`, and stated dates."""

from contextlib import suppress
from datetime import date
from functools import lru_cache

from filtercore.model import ModelError

_EPOCH = date(1970, 1, 1).toordinal()


def is_holiday(entries: tuple[str, ...], day: float) -> bool:
    """For a day counted from 1970-01-01. Raises ModelError for an entry that means nothing."""
    when = date.fromordinal(min(max(_EPOCH + int(day // 1), 1), date.max.toordinal()))
    return any([when in _dates(entry, when.year) for entry in entries])  # noqa: C419 Check them all.


@lru_cache(maxsize=1024)
def _dates(entry: str, year: int) -> frozenset[date]:
    with suppress(ValueError):
        return frozenset([date.fromisoformat(entry)])
    try:
        import holidays
    except ImportError:
        raise ModelError(
            f"model.holidays: {entry!r} needs the package holidays, which is not installed; "
            'run: pip install "fieldwatch[holidays]"'
        ) from None
    country, _, region = entry.upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise ModelError(
            f"model.holidays: {entry!r} is no known calendar; give a country's ISO 3166 code, "
            'as in "DE" or "NZ-AUK", or a date, as in "2026-12-24"'
        )
    regions = {name.upper(): name for name in known[country]}
    if region and region not in regions:
        fix = f"use one of {', '.join(known[country])}" if regions else f'use "{country}"'
        raise ModelError(f"model.holidays: {country} has no region {region!r}; {fix}")
    return frozenset(holidays.country_holidays(country, subdiv=regions.get(region), years=year))
