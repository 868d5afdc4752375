"""Records that hold arrays, as msgpack. Unlike a pickle, it cannot run code when it is read."""

from typing import Any, TypeVar

import numpy as np
from msgspec import msgpack

Record = TypeVar("Record")


def pack(record: object) -> bytes:
    """Each array becomes its dtype, shape and bytes."""
    return msgpack.encode(record, enc_hook=_from_array)


def unpack(data: bytes, kind: type[Record]) -> Record:
    """The record that `pack` was given. Raises msgspec.DecodeError."""
    return msgpack.decode(data, type=kind, dec_hook=_to_array)


def _from_array(value: Any) -> object:
    if isinstance(value, np.generic):
        return value.item()
    flat = np.ascontiguousarray(value).reshape(-1)
    return value.dtype.str, value.shape, flat.view(np.uint8).data


def _to_array(_: type, packed: Any) -> np.ndarray:
    dtype, shape, data = packed
    return np.frombuffer(data, dtype=dtype).reshape(shape).copy()
