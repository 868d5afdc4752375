"""One sample from one sensor, or the reason why it cannot be used."""

from enum import StrEnum

from msgspec import Struct


class Reading(Struct, gc=False):
    """A reading that has passed every check that needs no history."""

    site: int
    """The site's row in the sites file."""
    time: float
    """Seconds since 1970-01-01T00:00:00Z."""
    value: float
    exposure: float = 1.0
    id: str | None = None
    varying: tuple[float | None, ...] = ()
    """The values of `model.varying`; None where the reading lacks one."""


class Reason(StrEnum):
    """The stable codes on the rejected topic and in metrics."""

    EMPTY = "empty"
    UNDECODABLE = "undecodable"
    TOO_LARGE = "too_large"
    MISSING_FIELD = "missing_field"
    UNKNOWN_SITE = "unknown_site"
    BAD_TIME = "bad_time"
    BAD_VALUE = "bad_value"
    BAD_EXPOSURE = "bad_exposure"
    DUPLICATE = "duplicate"
    LATE = "late"
    FUTURE = "future"
    OUT_OF_RANGE = "out_of_range"


class Rejection(Struct, frozen=True):
    """Why a reading is not counted."""

    reason: Reason
    detail: str
    """One short sentence that names the cause."""
    site: int | None = None
    """The site's row, if the message got as far as naming one."""


class Skipped(Struct, frozen=True):
    """Not a reading and not a mistake: an unrelated message, or a value marked as missing."""

    why: str


Decoded = Reading | Rejection | Skipped
