"""The map that is published for each period."""

from datetime import datetime
from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from schemas.messages.codec import ALWAYS_1


class FieldMap(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The field at unmonitored places. Each array holds a little-endian float32 for each target."""

    schema: Literal[1] = ALWAYS_1
    network: str
    step: int
    start: datetime
    end: datetime
    part: int | None = None
    parts: int | None = None
    """Where the targets do not fit one message: this is number `part`, from 1, of `parts`."""
    interval: float
    threshold: float | None
    grid: tuple[int, int] | None
    """Columns and rows. Targets run west to east, from the southern row up."""
    coordinates: dict[str, bytes]
    layers: dict[str, bytes]


def pack(values: NDArray[np.float64]) -> bytes:
    """An array as a map holds it."""
    return values.astype("<f4").tobytes()


def unpack(data: bytes) -> NDArray[np.float64]:
    """A map's coordinate or layer as an array."""
    return np.frombuffer(data, "<f4").astype(np.float64)
