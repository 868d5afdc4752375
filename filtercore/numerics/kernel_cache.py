"""Numba's disk cache, keyed on all that goes into a kernel.

Numba looks only at the kernel's own file. An upgrade that changed an inlined function or a constant
in another would go on running the old numerics.
"""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache

_imported: dict[str, int | None] = {}
"""When each file of compiled code had last been written, as of its import."""


def note_source(function: Callable[..., Any]) -> None:
    """Call this as a function that will be compiled is defined."""
    file = function.__code__.co_filename
    _imported[file] = _written(file)


def _written(file: str) -> int | None:
    try:
        return os.stat(file).st_mtime_ns  # noqa: PTH116
    except OSError:
        return None


def _source_is_current() -> bool:
    """After an upgrade under a running process, old code would be filed under the new source."""
    return all(_written(file) == then for file, then in _imported.items())


class SourceCache(FunctionCache):
    """The cache of one kernel, compiled with these options."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._function, self._options = function, options

    def load_overload(self, *arguments: Any) -> Any:
        if not _source_is_current():
            return None
        try:
            return super().load_overload(*arguments)  # type: ignore[no-untyped-call]
        except (ImportError, AttributeError):
            # An earlier release's index names classes that have since moved.
            self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, *arguments: Any) -> None:
        if _source_is_current():
            super().save_overload(*arguments)  # type: ignore[no-untyped-call]

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        # Not before the first call, since a kernel may stand above the functions that it calls.
        options = {k: sorted(v) if isinstance(v, set) else v for k, v in self._options.items()}
        parts = [repr(options), *_ingredients(self._function, set())]
        usual = super()._index_key(sig, codegen)  # type: ignore[no-untyped-call]
        return (*usual, sha256("\0".join(parts).encode()).hexdigest())


def _ingredients(value: object, seen: set[object]) -> Iterator[str]:
    """As text: a constant's value, or a function's source and all that it names."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tolist()))
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, float | int | str | np.generic):
        yield repr(value)
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", value.__name__))
    elif isinstance(value, FunctionType) and _is_ours(value.__module__) and value not in seen:
        seen.add(value)
        yield inspect.getsource(value)
        names = sorted(set(_names(value.__code__)))
        used = [value.__globals__.get(name) for name in names]
        modules = [m for m in used if isinstance(m, ModuleType) and _is_ours(m.__name__)]
        used += [getattr(module, name, None) for module in modules for name in names]
        yield from _ingredients((*used, value.__defaults__), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "filtercore"
