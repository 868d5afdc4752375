"""Where each sensor stands, and what else is known about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Columns(Protocol):
    """The further columns of a sites file. One is read as numbers only if it is asked for."""

    def __contains__(self, name: str) -> bool: ...

    def numbers(self, name: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """With NaN for empty cells, if they are allowed. Raises UserError."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows of a sites file, in its order."""

    path: Path
    ids: tuple[str, ...]
    names: tuple[str, ...]
    coordinates: NDArray[np.float64]
    """(n, 2): latitude and longitude if `on_globe`, else x and y."""
    on_globe: bool
    columns: Columns = field(repr=False)
