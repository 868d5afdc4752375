"""`[discovery]`: sites that join, move and retire, and the cells of mobile sensors."""

import re
from math import isfinite

from schemas.durations import seconds
from schemas.settings.section import Count, Section

Distance = str | float
"""Such as "200m" or "2km" on the globe, and a number in the unit of x and y."""

_DISTANCE = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)\s*(m|km)\s*")


class DiscoverySettings(Section, frozen=True, kw_only=True):
    """Sites that join, move and retire, and the cells of mobile sensors."""

    enabled: bool = False
    bounds: tuple[float, float, float, float] | None = None
    max_sites: Count | None = None
    moved: Distance | None = None
    retire: str | None = None
    cell: Distance | None = None

    def __post_init__(self) -> None:
        for key in ("moved", "cell"):
            if (distance := getattr(self, key)) is not None:
                length(distance, key)
        if self.retire is not None and not seconds(self.retire, "retire"):
            raise ValueError("retire: must be longer than 0")
        if self.bounds is not None:
            west, south, east, north = self.bounds
            if not (all(map(isfinite, self.bounds)) and west < east and south < north):
                raise ValueError(
                    "bounds: write [west, south, east, north], in that order; "
                    "across the date line, let east go past 180"
                )
        if self.cell is not None and not self.enabled:
            raise ValueError("cell: cells are discovered; set discovery.enabled = true")


def length(distance: Distance, name: str = "distance") -> float:
    """In km, or a plain number as it stands. Raises ValueError."""
    if isinstance(distance, str):
        match = _DISTANCE.fullmatch(distance)
        found = float(match[1]) / (1000 if match[2] == "m" else 1) if match else 0.0
    else:
        found = distance
    if not (isfinite(found) and found > 0):
        raise ValueError(
            f'{name}: {distance!r} is not a distance; write "200m" or "2km", '
            "or with x and y a number above 0"
        )
    return found
