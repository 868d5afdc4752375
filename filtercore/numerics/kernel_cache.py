"""Numba's disk cache, keyed on all that goes into a kernel.

Numba looks only at the kernel's own file. An upgrade that changed an inlined function or a constant
in another would go on running the old numerics. The key is made from the code as it was imported,
so a process that outlives an upgrade cannot file old code under the new source.
"""

from collections.abc import Callable, Iterator, Mapping
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache


class SourceCache(FunctionCache):
    """The cache of one kernel, compiled with these options."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._function, self._options = function, options

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)  # type: ignore[no-untyped-call]
        except (ImportError, AttributeError):
            # An earlier release's index names classes that have since moved.
            self.flush()  # type: ignore[no-untyped-call]
            return None

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        # Not before the first call, since a kernel may stand above the functions that it calls.
        options = {k: sorted(v) if isinstance(v, set) else v for k, v in self._options.items()}
        parts = [repr(options), *_ingredients(self._function, set())]
        usual = super()._index_key(sig, codegen)  # type: ignore[no-untyped-call]
        return (*usual, sha256("\0".join(parts).encode()).hexdigest())


def _ingredients(value: object, seen: set[object]) -> Iterator[str]:
    """As text: a constant's value, or a function's code and all that it names."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tolist()))
    elif isinstance(value, tuple | frozenset):
        for item in value if isinstance(value, tuple) else sorted(value):
            yield from _ingredients(item, seen)
    elif isinstance(value, float | int | str | np.generic | None):
        yield repr(value)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", value.__name__))
    elif isinstance(value, FunctionType) and _is_ours(value.__module__) and value not in seen:
        seen.add(value)
        names = sorted(set(_names(value.__code__)))
        used = [value.__globals__.get(name) for name in names]
        modules = [m for m in used if isinstance(m, ModuleType) and _is_ours(m.__name__)]
        used += [getattr(module, name, None) for module in modules for name in names]
        yield from _ingredients((value.__code__, *used, value.__defaults__), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in ("filtercore", "benchmarks")
