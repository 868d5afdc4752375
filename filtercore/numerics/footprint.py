"""The refusal of settings that would not fit in memory."""

import os

from filtercore.model import ModelError


def physical_memory() -> float:
    """The machine's, in bytes; infinite where the system does not say."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):
        return float("inf")


def require_memory(needed: float, limit: float | None, fix: str) -> None:
    """Raises ModelError if `needed` bytes are more than `limit`, or than the machine has."""
    limit = min(physical_memory(), limit or float("inf"))
    if needed > limit:
        raise ModelError(
            f"these settings need about {needed / 1e9:,.1f} GB of memory, "
            f"and there is {limit / 1e9:,.1f} GB; {fix}"
        )
