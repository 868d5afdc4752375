"""How hot loops are compiled, and spread over the cores."""

import inspect
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from filtercore.numerics.kernel_cache import SourceCache

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_FAST = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST,
    "no_cfunc_wrapper": True,
}

COMPILING = "Compiling the filter for its first use here; this takes about a minute"


@cache
def announce_compiling() -> None:
    """Once in a process. As a warning it reaches standard error where no log is set up."""
    logging.getLogger(__name__).warning(COMPILING)


class _Announcer(event.Listener):
    """Numba raises its event only for code that it did not find in the cache."""

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("filtercore."):
            announce_compiling()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Function) -> Function:
    """Compile at first use, keep the code on disk, and run it without the GIL.

    Only Python may call a kernel. A call from another would bind to one of two copies, by whether
    they came from the cache, and the two round differently.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # There is no writable folder for the cache.
        compiled._cache = SourceCache(function, _OPTIONS)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile into each kernel that calls it. Called from Python, it runs as written."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def switch(name: str, cases: Sequence[Any]) -> Callable[..., Any]:
    """An inlined `name(kind, ...)` that gives `cases[kind]`: a constant, or a function's result.

    Numba cannot inline a call through a tuple of functions, so the `if` chain is written out.
    """
    names = ", ".join(inspect.signature(cases[0]).parameters) if callable(cases[0]) else ""
    scope: dict[str, Any] = {"__name__": __name__}
    lines = [f"def {name}(kind, {names}):"]
    for kind, case in enumerate(cases):
        is_new = callable(case) and case not in cases[:kind]
        scope[f"case_{kind}"] = inlined(case) if is_new else case
        lines.append(f"    if kind == {kind}: return case_{kind}" + (names and f"({names})"))
    exec("\n".join([*lines, "    raise ValueError('unknown kind')"]), scope)
    return inlined(cast(Callable[..., Any], scope[name]))


def thread_count() -> int:
    """One for each core, unless NUMBA_NUM_THREADS says otherwise."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def in_parallel(function: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call `function(start, stop, *arguments)` on ranges that together cover `range(count)`."""
    threads = min(thread_count(), count // 128)
    if threads < 2:
        function(0, count, *arguments)
        return
    # More parts than threads, so that a core that is busy elsewhere holds up little.
    edges = [count * part // (4 * threads) for part in range(4 * threads + 1)]
    list(_pool().map(lambda start, stop: function(start, stop, *arguments), edges[:-1], edges[1:]))


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The function of each item, in their order."""
    return list((map if thread_count() < 2 else _pool().map)(function, items))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="filter")


@cache
def _blas() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # Recent releases of threadpoolctl would from now on ignore every other Python thread.
    if release := getattr(library, "clear_controlling_thread", None):
        release()


class _SerialBlas:
    """The limit is the process's, so overlapping steps share one and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._usual: list[tuple[Any, int]] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._usual = [(library, library.get_num_threads()) for library in _blas()]
                for library, _ in self._usual:
                    _set_threads(library, 1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    for library, threads in self._usual:
                        _set_threads(library, threads)


serial_blas = _SerialBlas()
"""Within it BLAS keeps to one thread, since its rounding depends on how many it has."""
