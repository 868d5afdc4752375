"""The stored forms of an intake. Later releases must read them: add only fields with defaults."""

from msgspec import Struct, field

from consumer.pipeline.windows.aggregate import SavedAggregate
from consumer.pipeline.windows.records import Source
from schemas.snapshot import FORMAT, Format


class PartitionMark(Struct, frozen=True, array_like=True):
    """One partition's part of a bookmark."""

    reread_from: int | None
    """The lowest offset that holds a reading of an unpublished period."""
    reached: float | None
    witnesses: tuple[tuple[int, float, float, float, int], ...] = ()
    """Each names its site by a checksum, which is short, and outlasts a change of the sites."""
    redo_until: int | None = None
    """After a rewind, the records before this offset have been read once already."""


class Bookmark(Struct, frozen=True):
    """Enough to rebuild an intake from the input topic, and small enough for commit metadata."""

    next_period: int | None = None
    closed_before: int | None = None
    latest: float | None = None
    """None until the network has started."""
    latest_stamp: float | None = None
    quiet: float = 0.0
    partitions: dict[int, PartitionMark] = {}
    readings: int = 0
    """How many are held or in unpublished periods, so that a recovery can tell what it lost."""
    delay: float | None = None
    redo_from: float | None = None
    """After a rewind, readings before this time were dealt with when they were first read."""


class SavedReading(Struct, frozen=True, array_like=True):
    """A reading that waits for the network to start."""

    source: Source
    site: str
    time: float
    value: float
    exposure: float
    id: str | None
    varying: dict[str, float | None]


class SavedIntake(Struct, frozen=True, kw_only=True):
    """An intake in a snapshot."""

    format: Format = FORMAT
    bookmark: Bookmark
    aggregates: dict[int, SavedAggregate] = field(name="tallies")
    held: list[SavedReading]
