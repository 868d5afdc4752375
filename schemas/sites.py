"""The sites file: where each sensor stands, and what else is known about it."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from schemas.errors import UserError
from schemas.inputs.text import read_text
from schemas.settings.input import InputSettings
from schemas.wording import listed, shown


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows of a sites file, in its order."""

    path: Path
    ids: tuple[str, ...]
    names: tuple[str, ...]
    coordinates: NDArray[np.float64]
    """(n, 2): latitude and longitude if `on_globe`, else x and y."""
    on_globe: bool
    _cells: dict[str, tuple[str, ...]]

    @property
    def column_names(self) -> tuple[str, ...]:
        return tuple(self._cells)

    def has_column(self, name: str) -> bool:
        return name in self._cells

    def column(self, name: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """A column as numbers, with NaN for its empty cells if they are allowed."""
        if name not in self._cells:
            raise UserError(f"{self.path}: no column {shown(name)} among {listed(self._cells)}")
        return _numbers(self.path, name, self._cells[name], allow_missing)


def read_sites(
    path: Path, settings: InputSettings | None = None, *, require_ids: bool = True
) -> Sites:
    """Read sites, or a map's target points, which are numbered from 1 if they have no ids."""
    rows = [row for row in csv.reader(read_text(path).splitlines()) if row]
    cells = {column[0]: column[1:] for column in zip(*rows, strict=False)}
    on_globe = "lat" in cells
    axes = ("lat", "lon") if on_globe else ("x", "y")
    for name in (*axes, "site") if require_ids else axes:
        if name not in cells:
            raise UserError(f"{path}: no column {name!r}; write site,lat,lon or site,x,y")
    ids = cells.get("site") or tuple(str(row) for row in range(1, len(rows)))
    coordinates = np.column_stack([_numbers(path, axis, cells[axis], False) for axis in axes])
    if len(set(ids)) < len(ids):
        repeated = next(site for site in ids if ids.count(site) > 1)
        raise UserError(f"{path}: site {shown(repeated)} has two rows; keep one")
    if not ids or not np.isfinite(coordinates).all():
        raise UserError(f"{path}: give each site a row, with finite coordinates")
    if on_globe and (np.abs(coordinates[:, 0]) > 90).any():
        raise UserError(f"{path}: a latitude is beyond 90; are lat and lon swapped?")
    return Sites(path, ids, cells.get("name", ids), coordinates, on_globe, cells)


def _numbers(
    path: Path, name: str, cells: tuple[str, ...], allow_missing: bool
) -> NDArray[np.float64]:
    numbers = []
    for line, cell in enumerate(cells, 2):
        try:
            numbers.append(math.nan if allow_missing and not cell else float(cell))
        except ValueError:
            raise UserError(f"{path}, line {line}: {name} is {shown(cell)}, not a number") from None
    return np.array(numbers)
