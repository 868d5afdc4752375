"""A script that lists the kernels on disk that the installed release would run without compiling.

With the argument `numba`, it lists those that Numba's own cache would.
"""

import importlib
import pkgutil
import sys

from numba.core.caching import FunctionCache
from numba.extending import is_jitted

import filtercore

for found in pkgutil.walk_packages(filtercore.__path__, "filtercore."):
    for name, kernel in vars(importlib.import_module(found.name)).items():
        if is_jitted(kernel) and kernel.py_func.__module__ == found.name:
            cache = FunctionCache(kernel.py_func) if sys.argv[1:] == ["numba"] else kernel._cache
            signatures = [key[0] for key in cache._cache_file._load_index()]
            if any(cache.load_overload(each, kernel.targetctx) for each in signatures):
                print(f"{found.name}.{name}")
