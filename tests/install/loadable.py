"""A script that lists the kernels on disk that the installed release would run without compiling.

With the argument `left`, it lists those that have any compiled code on disk.
"""

import importlib
import pkgutil
import sys
from pathlib import Path

from numba.extending import is_jitted

import filtercore


def loads(cache, kernel):
    try:
        signatures = [key[0] for key in cache._cache_file._load_index()]
    except (ImportError, AttributeError):  # The index names a class that has moved.
        return False
    return any(cache.load_overload(each, kernel.targetctx) for each in signatures)


for found in pkgutil.walk_packages(filtercore.__path__, "filtercore."):
    for name, kernel in vars(importlib.import_module(found.name)).items():
        if is_jitted(kernel) and kernel.py_func.__module__ == found.name:
            cache = kernel._cache
            if Path(cache._cache_file._index_path).exists() and (
                sys.argv[1:] == ["left"] or loads(cache, kernel)
            ):
                print(f"{found.name}.{name}")
