"""Where each sensor stands, and what else is known about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from schemas.messages.reading import Reading


class Columns(Protocol):
    """The further columns of a sites file. One is read as numbers only if it is asked for."""

    def __contains__(self, name: str, /) -> bool: ...

    def numbers(self, name: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """With NaN for empty cells, if they are allowed. Raises UserError."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows of a sites file, in its order. With discovery there may be none, and no file."""

    path: Path
    ids: tuple[str, ...]
    names: tuple[str, ...]
    coordinates: NDArray[np.float64]
    """(n, 2): latitude and longitude if `on_globe`, else x and y."""
    on_globe: bool
    columns: Columns = field(repr=False)

    def name_of(self, reading: Reading) -> str:
        """The id of the sensor that sent a reading, whether or not it is listed."""
        return reading.name or self.ids[reading.site]


class NumberColumns(dict[str, NDArray[np.float64]]):
    """`Columns` that come from no file."""

    def numbers(self, name: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        return self[name]


def checksum(site: str) -> int:
    """A short stand-in for an id, which outlasts a change of the sites file."""
    return crc32(site.encode(errors="surrogatepass"))
