"""The stored forms of an intake. Later releases must read them: add only fields with defaults."""

from math import inf, isfinite

from msgspec import Struct, field

from consumer.pipeline.windows.admission import Admitted
from consumer.pipeline.windows.aggregate import SavedAggregate, WindowAggregate
from consumer.pipeline.windows.bootstrap import Held
from consumer.pipeline.windows.records import Source
from consumer.pipeline.windows.tumbling import Windows
from consumer.pipeline.windows.witness import EMPTY, NOBODY
from schemas.messages.reading import Decoded, Place, Reading, Reason, Rejection
from schemas.network import Network
from schemas.snapshot import FORMAT, Format


class PartitionMark(Struct, frozen=True, array_like=True):
    """One partition's part of a bookmark."""

    reread_from: int | None
    """The lowest offset that holds a reading of a period that is unpublished, or may be amended."""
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
    """How many are held or in the periods kept, so that a recovery can tell what it lost."""
    delay: float | None = None
    redo_from: float | None = None
    """After a rewind, readings before this time were dealt with when they were first read."""
    kept_from: int | None = None
    """The first period that late readings may amend, if it is before `next_period`."""
    published_readings: int = 0
    """How many of `readings` are in periods before `next_period`."""
    amended: int | None = None
    passed: float | None = None
    looked: float | None = None
    """With `window.provisional`: the times that looks are due up to, and published up to."""


class SavedReading(Struct, frozen=True, array_like=True):
    """A reading that waits for the network to start."""

    source: Source
    site: str
    time: float
    value: float
    exposure: float
    id: str | None
    varying: dict[str, float | None]
    place: Place | None = None
    cell: str | None = None
    below: bool = False


class SavedIntake(Struct, frozen=True, kw_only=True):
    """An intake in a snapshot."""

    format: Format = FORMAT
    bookmark: Bookmark
    aggregates: dict[int, SavedAggregate] = field(name="tallies")
    held: list[SavedReading]
    sites: dict[str, Admitted] = {}
    devices: dict[str, Admitted] = {}
    """With discovery, those that have been let in."""


def bookmark_of(windows: Windows, held: Held) -> Bookmark:
    """Where the watermark stands, and from where the unpublished readings can be read again."""
    watermark, aggregates = windows.watermark, (*windows.closed.values(), *windows.open.values())
    offsets = [(source.partition, source.offset) for source, _ in held]
    offsets += (first for aggregate in aggregates for first in aggregate.first_offsets.items())
    lowest = dict(sorted(offsets, reverse=True))
    looks, first = windows.looks, windows.next_period
    published = [each for n, each in windows.closed.items() if first is not None and n < first]
    return Bookmark(
        next_period=windows.next_period,
        closed_before=windows.closed_before,
        latest=_finite(watermark.latest),
        latest_stamp=watermark.latest_stamp,
        quiet=round(watermark.quiet, 3),
        partitions={
            partition: PartitionMark(
                lowest.get(partition),
                _finite(reached),
                tuple(
                    (windows.sensors.stored(run[0]), *run[1:])
                    for run in watermark.panels[partition]
                    if run != NOBODY
                ),
                windows.redo.get(partition),
            )
            for partition, reached in watermark.reached.items()
        },
        readings=len(held) + sum(aggregate.readings for aggregate in aggregates),
        delay=_finite(watermark.delay),
        redo_from=_finite(windows.redo_from) if windows.redo else None,
        kept_from=None if windows.kept_from == first else windows.kept_from,
        published_readings=sum(aggregate.readings for aggregate in published),
        amended=windows.amended,
        passed=_finite(looks.passed) if looks.cut else None,
        looked=_finite(looks.taken),
    )


def move_to(windows: Windows, bookmark: Bookmark) -> None:
    """Set new windows and their watermark to a bookmark."""
    watermark = windows.watermark
    windows.next_period, windows.amended = bookmark.next_period, bookmark.amended
    windows.kept_from = bookmark.next_period if bookmark.kept_from is None else bookmark.kept_from
    windows.looks.taken = -inf if bookmark.looked is None else bookmark.looked
    if bookmark.closed_before is not None:
        windows.close_before(bookmark.closed_before)
        windows.reach(bookmark.passed or -inf)
    watermark.latest = -inf if bookmark.latest is None else bookmark.latest
    watermark.latest_stamp, watermark.quiet = bookmark.latest_stamp, bookmark.quiet
    watermark.stamp = bookmark.latest_stamp
    watermark.delay = inf if bookmark.delay is None else bookmark.delay
    windows.redo_from = -inf if bookmark.redo_from is None else bookmark.redo_from
    marks = bookmark.partitions.values()
    rows = windows.sensors.numbers({run[0] for mark in marks for run in mark.witnesses})
    for partition, mark in bookmark.partitions.items():
        watermark.reached[partition] = -inf if mark.reached is None else mark.reached
        runs = [(rows[run[0]], *run[1:]) for run in mark.witnesses if run[0] in rows]
        newest, second, third, *_ = (*runs, *EMPTY)
        watermark.panels[partition] = (newest, second, third)
        if mark.redo_until is not None:
            windows.redo[partition] = mark.redo_until
    watermark.settle()


def save(network: Network, windows: Windows, held: Held) -> SavedIntake:
    """Sites and covariates go by name, so that either list may change before `restore`."""
    varying, discovery = network.settings.model.varying, windows.discovery
    aggregates = windows.closed | windows.open
    return SavedIntake(
        bookmark=bookmark_of(windows, held),
        aggregates={number: aggregate.save(varying) for number, aggregate in aggregates.items()},
        held=[
            SavedReading(
                source,
                network.sites.name_of(reading),
                reading.time,
                reading.value,
                reading.exposure,
                reading.id,
                dict(zip(varying, reading.varying, strict=False)),
                reading.place,
                reading.cell,
                reading.below,
            )
            for source, reading in held
        ],
        sites=discovery.sites.sites if discovery else {},
        devices=discovery.devices.sites if discovery else {},
    )


def restore(network: Network, windows: Windows, saved: SavedIntake) -> list[tuple[Source, Decoded]]:
    """Fill new windows with what was saved. Returns the readings that were held."""
    move_to(windows, saved.bookmark)
    rows, discovery = windows.sensors.rows, windows.discovery
    varying = network.settings.model.varying
    for number, aggregate in saved.aggregates.items():
        kept = None if discovery else rows
        windows.shelf(number)[number] = WindowAggregate.restore(aggregate, kept, varying)
    if discovery is not None:
        discovery.admit(saved.sites, saved.devices)

    def reading(held: SavedReading) -> Reading | Rejection:
        name = None if held.site in rows else held.site
        if name and discovery is None:
            return Rejection(Reason.UNKNOWN_SITE, f"{held.site!r} has been removed")
        values = tuple(held.varying.get(name) for name in varying)
        measures = (held.time, held.value, held.exposure, held.id, values)
        where = (held.place, held.cell) if discovery else (None, None)
        return Reading(windows.sensors.number(held.site), *measures, name, *where, held.below)

    return [(held.source, reading(held)) for held in saved.held]


def _finite(time: float) -> float | None:
    return time if isfinite(time) else None
