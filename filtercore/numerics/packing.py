"""Records of arrays, as named arrays or as msgpack, which cannot run code when it is read."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar, get_args, get_type_hints

import numpy as np
from msgspec import msgpack

Record = TypeVar("Record")


class Flattener(Generic[Record]):
    """Between nested NamedTuples and arrays, each under its dotted path. None is left out.

    `renamed` maps a stored path to its field's present name, as in `{"outer.old": "new"}`, so that
    renaming a field changes no key.
    """

    def __init__(self, kind: type[Record], renamed: Mapping[str, str], path: str = "") -> None:
        stored = {new: old for old, new in renamed.items() if old.rpartition(".")[0] == path}
        self._kind = kind
        self._fields: list[tuple[str, Flattener[Any] | None, bool]] = []
        for name, hint in get_type_hints(kind).items():
            key, types = stored.get(name, f"{path}.{name}".lstrip(".")), (hint, *get_args(hint))
            inner = [Flattener(each, renamed, key) for each in types if hasattr(each, "_fields")]
            self._fields.append((key, inner[0] if inner else None, type(None) in types))

    def flatten(self, record: Any) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for (key, inner, _), value in zip(self._fields, record, strict=True):
            if value is not None:
                arrays |= inner.flatten(value) if inner else {key: np.asarray(value)}
        return arrays

    def unflatten(self, arrays: Mapping[str, Any]) -> Record:
        """Raises KeyError if an array is missing."""
        values: list[Any] = []
        for key, inner, optional in self._fields:
            if optional and not any(f"{each}.".startswith(f"{key}.") for each in arrays):
                values.append(None)
            else:
                values.append(inner.unflatten(arrays) if inner else arrays[key][()])
        return self._kind(*values)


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
