#!/opt/fieldwatch/bin/python
"""The image's `fieldwatch`: the usual command, with Numba pointed at the precompiled kernels.

Numba ignores a cache that it cannot write to, or that was compiled for any other processor.
"""

import os
import platform
import tempfile
from contextlib import suppress
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

KERNELS = Path(__file__).resolve().with_name("kernels")
_X86_64_V3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


def choose_target() -> None:
    """Name a class of processors in place of this one. Numba reads this when it is imported."""
    if os.environ.get("NUMBA_CPU_NAME") == "native":
        del os.environ["NUMBA_CPU_NAME"]
    elif "NUMBA_CPU_NAME" not in os.environ:
        modern = platform.machine() == "x86_64" and all(
            map(get_host_cpu_features().get, _X86_64_V3)
        )
        os.environ["NUMBA_CPU_NAME"] = "x86-64-v3" if modern else "generic"
        os.environ["NUMBA_CPU_FEATURES"] = ""


def link_kernels() -> None:
    """Make a writable cache of links to the image's. Numba replaces a file to change it."""
    default = Path(tempfile.gettempdir(), f"fieldwatch-kernels-{os.getuid()}")
    cache = Path(os.environ.setdefault("NUMBA_CACHE_DIR", str(default)))
    for file in KERNELS.glob("*/*"):
        link = cache / file.relative_to(KERNELS)
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(file)


if __name__ == "__main__":
    choose_target()
    # With nowhere to write, the kernels are compiled at each start.
    with suppress(OSError):
        link_kernels()

    from consumer.cli import main

    main()
