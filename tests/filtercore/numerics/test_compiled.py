import enum
import importlib
import os
import pkgutil
import sys

import numba
import pytest
from numba.extending import is_jitted

import filtercore
from filtercore.numerics import compiled


def test_no_compiled_code_calls_a_kernel():
    """Such a call rounds differently when fresh and when cached, so replicas would disagree."""
    modules = [
        importlib.import_module(found.name)
        for found in pkgutil.walk_packages(filtercore.__path__, "filtercore.")
    ]
    kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    assert kernels
    pending, seen = [kernel.py_func for kernel in kernels], set()
    while pending:
        seen.add(function := pending.pop())
        names = function.__code__.co_names
        used = [function.__globals__.get(name) for name in names]
        used += [vars(m).get(name) for m in modules if any(m is u for u in used) for name in names]
        assert not [value for value in used if is_jitted(value)], function.__qualname__
        ours = (u for u in used if getattr(u, "__module__", "").startswith("filtercore"))
        pending += [value for value in ours if hasattr(value, "__code__") and value not in seen]


HELPER = """
from filtercore.numerics.compiled import inlined, switch
SCALE = {scale}
class Family:
    @staticmethod
    def own(x):
        return SCALE * x + {shift}
chosen = switch("chosen", [lambda x: 0, Family.own])
@inlined
def helper(x, kind):
    return chosen(kind, x)
"""
KERNEL = """
from filtercore.numerics.compiled import kernel
from filtercore.tiny_helper import helper
@kernel
def tiny(x, kind=1):
    return helper(x, kind)
"""


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Installs a tiny kernel's helper, and imports both as a new process would."""
    monkeypatch.setattr(filtercore, "__path__", [*filtercore.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "tiny_kernel.py").write_text(KERNEL)

    def forget():
        for name in ("tiny_kernel", "tiny_helper"):
            sys.modules.pop(f"filtercore.{name}", None)
            vars(filtercore).pop(name, None)

    def install(scale=2, shift=0):
        forget()
        (tmp_path / "tiny_helper.py").write_text(HELPER.format(scale=scale, shift=shift))
        importlib.invalidate_caches()
        compiled.announce_compiling.cache_clear()
        return importlib.import_module("filtercore.tiny_kernel").tiny

    yield install
    forget()


def test_a_change_to_an_inlined_function_or_its_constant_is_never_run_stale(release):
    assert release()(1) == 2
    assert release(shift=10)(1) == 12
    assert release(scale=3, shift=10)(1) == 13
    unchanged = release(scale=3, shift=10)
    assert unchanged(1) == 13
    assert unchanged.stats.cache_hits


def test_a_kernel_refuses_an_unknown_kind(release):
    with pytest.raises(ValueError, match="unknown kind"):
        release()(1, 2)


def test_a_process_that_is_upgraded_under_leaves_no_old_code_for_the_next(release, tmp_path):
    running = release()
    (tmp_path / "tiny_helper.py").write_text(HELPER.format(scale=2, shift=10))
    os.utime(tmp_path / "tiny_helper.py", (0, 0))
    assert running(1) == 2
    assert release(shift=10)(1) == 12


def test_a_cache_that_names_a_class_which_has_moved_is_replaced(release, monkeypatch):
    number = enum.IntEnum("Number", "ONE", module="filtercore")
    with monkeypatch.context() as earlier:
        earlier.setattr(filtercore, "Number", number, raising=False)
        assert release()(number.ONE) == 2
    assert release()(1) == 2


def test_compiling_is_announced_once_and_only_when_it_happens(release, caplog):
    tiny = release()
    tiny(1), tiny(1.0)
    assert caplog.messages == [compiled.COMPILING]
    release()(1)
    numba.njit(lambda: 0)()
    assert caplog.messages == [compiled.COMPILING]
