"""Records of arrays, as named arrays or as msgpack, which cannot run code when it is read."""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_type_hints

import numpy as np
from msgspec import msgpack

Record = TypeVar("Record")


def flatten(record: Any, renamed: Mapping[str, str], prefix: str = "") -> dict[str, np.ndarray]:
    """Nested NamedTuples as arrays, each under its dotted path. A field that is None is left out.

    `renamed` maps a stored path to its field's present name, as in `{"outer.old": "new"}`, so that
    renaming a field changes no key.
    """
    arrays: dict[str, np.ndarray] = {}
    for path, value in zip(_paths(type(record), renamed, prefix), record, strict=True):
        if isinstance(value, tuple):
            arrays |= flatten(value, renamed, f"{path}.")
        elif value is not None:
            arrays[path] = np.asarray(value)
    return arrays


def unflatten(
    arrays: Mapping[str, Any], kind: type[Record], renamed: Mapping[str, str], prefix: str = ""
) -> Record:
    """The record that `flatten` was given. Raises KeyError if an array is missing."""
    values: list[Any] = []
    fields = _field_types(cast(Any, kind))
    for path, types in zip(_paths(kind, renamed, prefix), fields, strict=True):
        if type(None) in types and not any(f"{key}.".startswith(f"{path}.") for key in arrays):
            values.append(None)
        elif inner := next((each for each in types if hasattr(each, "_fields")), None):
            values.append(unflatten(arrays, inner, renamed, f"{path}."))
        else:
            values.append(arrays[path][()])
    return kind(*values)


def _paths(kind: Any, renamed: Mapping[str, str], prefix: str) -> list[str]:
    stored = {new: path for path, new in renamed.items() if path.rpartition(".")[0] == prefix[:-1]}
    return [stored.get(name, prefix + name) for name in kind._fields]


@cache
def _field_types(kind: Any) -> list[tuple[Any, ...]]:
    return [(hint, *get_args(hint)) for hint in get_type_hints(kind).values()]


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
