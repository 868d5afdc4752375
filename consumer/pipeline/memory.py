"""What an estimator carries from one period to the next, and its stored form."""

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct, msgpack

from consumer.pipeline.counters import Counters
from consumer.pipeline.scores import Scores
from filtercore.arrays import Floats
from filtercore.engine import State


class Memory(NamedTuple):
    """Never changed in place, so one thread may save it while another takes the next step."""

    step: int
    state: State
    varying: Floats
    """(n, v): each site's last value of each time-varying covariate; NaN before its first."""
    counters: Counters
    scores: Scores


class _Array(Struct, frozen=True, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: memoryview


class _Saved(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    step: int
    state: dict[str, _Array]
    varying: _Array
    counters: Counters
    scores: Scores


def dump(memory: Memory) -> bytes:
    """The memory as msgpack."""
    fields = memory._asdict()
    fields["state"] = {name: _pack(array) for name, array in memory.state.items()}
    fields["varying"] = _pack(memory.varying)
    return msgpack.encode(_Saved(**fields))


def load(data: bytes) -> Memory:
    """The memory that `dump` saved."""
    saved = msgpack.decode(data, type=_Saved)
    fields = {name: getattr(saved, name) for name in Memory._fields}
    fields["state"] = {name: _unpack(array) for name, array in saved.state.items()}
    fields["varying"] = _unpack(saved.varying)
    return Memory(**fields)


def _pack(array: np.ndarray) -> _Array:
    flat = np.ascontiguousarray(array).reshape(-1)
    return _Array(array.dtype.str, array.shape, flat.view(np.uint8).data)


def _unpack(array: _Array) -> np.ndarray:
    return np.frombuffer(array.data, dtype=array.dtype).reshape(array.shape).copy()
