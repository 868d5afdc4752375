import importlib
import pkgutil

from numba.extending import is_jitted

import filtercore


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
