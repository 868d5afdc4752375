"""The cells that mobile sensors' readings are gathered into: hexagons on the globe, or squares."""

from math import ceil, cos, floor, inf, log, radians, sqrt
from typing import Protocol

from consumer.extras import imported
from schemas.messages.reading import Place
from schemas.network import Network
from schemas.settings.discovery import length

Bounds = tuple[float, float, float, float]
_KM_A_DEGREE = 111.2


class Cells(Protocol):
    """A tiling. A cell's id is the id of its site."""

    def at(self, place: Place) -> str:
        """The cell that holds a place."""

    def centre(self, cell: str) -> Place:
        """Where the cell's site stands."""

    def about(self, bounds: Bounds) -> float:
        """Roughly how many cells `covering` would give, at no cost."""

    def covering(self, bounds: Bounds) -> list[str]:
        """Every cell that has a part within the bounds."""


class Squares:
    """Cell `i,j` reaches from x = i * side and y = j * side up to the next."""

    def __init__(self, side: float, bounds: Bounds | None) -> None:
        self._side = side
        # The very edge of the bounds belongs to the last cell within them.
        self._last = [ceil(edge / side) - 1 for edge in bounds[2:]] if bounds else [inf, inf]

    def at(self, place: Place) -> str:
        i, j = floor(place[0] / self._side), floor(place[1] / self._side)
        return f"{min(i, self._last[0])},{min(j, self._last[1])}"

    def centre(self, cell: str) -> Place:
        x, y = ((int(index) + 0.5) * self._side for index in cell.split(","))
        return x, y

    def about(self, bounds: Bounds) -> float:
        west, south, east, north = (edge / self._side for edge in bounds)
        return max(east - west, 1) * max(north - south, 1)

    def covering(self, bounds: Bounds) -> list[str]:
        west, south, east, north = (edge / self._side for edge in bounds)
        columns, rows = range(floor(west), ceil(east)), range(floor(south), ceil(north))
        return [f"{i},{j}" for i in columns for j in rows]


class Hexagons:
    """H3's cells, at the resolution whose mean area is nearest to that of a square of `side` km."""

    def __init__(self, side: float) -> None:
        self._h3 = imported("h3", "cells", "discovery.cell")
        sides = [sqrt(self._h3.average_hexagon_area(level, "km^2")) for level in range(16)]
        self._side = min(sides, key=lambda each: abs(log(each / side)))
        self._level = sides.index(self._side)

    def at(self, place: Place) -> str:
        return str(self._h3.latlng_to_cell(*place, self._level))

    def centre(self, cell: str) -> Place:
        # Rounded to a centimetre, so that the last bit of a library's arithmetic is no move.
        lat, lon = self._h3.cell_to_latlng(cell)
        return round(lat, 7), round(lon, 7)

    def about(self, bounds: Bounds) -> float:
        west, south, east, north = bounds
        across = _KM_A_DEGREE / self._side
        width = (east - west) * cos(radians((south + north) / 2))
        return max(width * across, 1) * max((north - south) * across, 1)

    def covering(self, bounds: Bounds) -> list[str]:
        west, south, east, north = bounds
        # H3 joins corners the short way round, so wide bounds are taken in strips.
        strips, found = ceil((east - west) / 90), set()
        for strip in range(strips):
            left, right = (
                (west + (east - west) * edge / strips + 180) % 360 - 180
                for edge in (strip, strip + 1)
            )
            corners = [(south, left), (south, right), (north, right), (north, left)]
            shape = self._h3.LatLngPoly(corners)
            found.update(self._h3.h3shape_to_cells_experimental(shape, self._level, "overlap"))
        return sorted(found)


def cells_of(network: Network) -> Cells | None:
    """The network's tiling, if it has one. Raises UserError."""
    discovery = network.settings.discovery
    if discovery.cell is None:
        return None
    side = length(discovery.cell)
    return Hexagons(side) if network.sites.on_globe else Squares(side, discovery.bounds)
