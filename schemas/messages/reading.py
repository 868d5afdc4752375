"""One sample from one sensor, or the reason why it cannot be used."""

from enum import StrEnum

from msgspec import Struct

Place = tuple[float, float]
"""Latitude and longitude, or x and y."""


class Reading(Struct, gc=False, omit_defaults=True):
    """A reading that has passed every check that needs no history."""

    site: int
    """The sensor's row in the sites file. If it has none, the number of rows plus a checksum."""
    time: float
    """Seconds since 1970-01-01T00:00:00Z."""
    value: float
    exposure: float = 1.0
    id: str | None = None
    varying: tuple[float | None, ...] = ()
    """The values of `model.varying`; None where the reading lacks one."""
    name: str | None = None
    """The id of a sensor that has no row. This, `place` and `cell` are set only by discovery."""
    place: Place | None = None
    cell: str | None = None
    below: bool = False
    """Whether `value` is only a limit that the amount was under, as in "<0.5"."""


class Reason(StrEnum):
    """The stable codes on the rejected topic and in metrics."""

    EMPTY = "empty"
    UNDECODABLE = "undecodable"
    UNKNOWN_SCHEMA = "unknown_schema"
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
    BAD_PLACE = "bad_place"
    TOO_MANY_SITES = "too_many_sites"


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
