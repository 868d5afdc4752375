"""What the container that this process runs in allows it."""

from contextlib import suppress
from pathlib import Path

_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int | None:
    """In bytes, under either version of cgroups; None where there is none."""
    for path in _LIMITS:
        with suppress(OSError, ValueError):
            return int(Path(path).read_text())
    return None
