"""Between an intake's parts and their stored forms."""

from collections.abc import Iterator
from math import inf, isfinite
from zlib import crc32

from consumer.pipeline.windows.aggregate import WindowAggregate
from consumer.pipeline.windows.bootstrap import Held
from consumer.pipeline.windows.records import Source
from consumer.pipeline.windows.saved import Bookmark, PartitionMark, SavedIntake, SavedReading
from consumer.pipeline.windows.tumbling import Windows
from consumer.pipeline.windows.witness import EMPTY, NOBODY
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network


def bookmark_of(network: Network, windows: Windows, held: Held) -> Bookmark:
    """Where the clock stands, and from where the unpublished readings can be read again."""
    clock, tallies = windows.clock, (*windows.closed.values(), *windows.open.values())
    offsets = [(source.partition, source.offset) for source, _ in held]
    for tally in tallies:
        offsets += tally.first_offsets.items()
    lowest = dict(sorted(offsets, reverse=True))
    return Bookmark(
        next_period=windows.next_period,
        closed_before=windows.closed_before,
        latest=_finite(clock.latest),
        latest_stamp=clock.latest_stamp,
        quiet=round(clock.quiet, 3),
        partitions={
            partition: PartitionMark(
                lowest.get(partition),
                _finite(reached),
                tuple(
                    (_checksum(network.sites.ids[run[0]]), *run[1:])
                    for run in clock.panels[partition]
                    if run != NOBODY
                ),
                windows.redo.get(partition),
            )
            for partition, reached in clock.reached.items()
        },
        readings=len(held) + sum(tally.readings for tally in tallies),
        delay=_finite(clock.delay),
        redo_from=_finite(windows.redo_from) if windows.redo else None,
    )


def move_to(network: Network, windows: Windows, bookmark: Bookmark) -> None:
    """Set new windows and their clock to a bookmark."""
    clock = windows.clock
    windows.next_period = bookmark.next_period
    if bookmark.closed_before is not None:
        windows.close_before(bookmark.closed_before)
    clock.latest = -inf if bookmark.latest is None else bookmark.latest
    clock.latest_stamp, clock.quiet = bookmark.latest_stamp, bookmark.quiet
    clock.stamp = bookmark.latest_stamp
    clock.delay = inf if bookmark.delay is None else bookmark.delay
    windows.redo_from = -inf if bookmark.redo_from is None else bookmark.redo_from
    rows = {_checksum(site): row for row, site in enumerate(network.sites.ids)}
    for partition, mark in bookmark.partitions.items():
        clock.reached[partition] = -inf if mark.reached is None else mark.reached
        runs = [(rows[run[0]], *run[1:]) for run in mark.witnesses if run[0] in rows]
        newest, second, third, *_ = (*runs, *EMPTY)
        clock.panels[partition] = (newest, second, third)
        if mark.redo_until is not None:
            windows.redo[partition] = mark.redo_until
    clock.settle()


def save(network: Network, windows: Windows, held: Held) -> SavedIntake:
    """Sites and covariates go by name, so that either list may change before `restore`."""
    sites, varying = network.sites.ids, network.settings.model.varying
    tallies = windows.closed | windows.open
    return SavedIntake(
        bookmark=bookmark_of(network, windows, held),
        tallies={number: tally.save(sites, varying) for number, tally in tallies.items()},
        held=[
            SavedReading(
                source,
                sites[reading.site],
                reading.time,
                reading.value,
                reading.exposure,
                reading.id,
                dict(zip(varying, reading.varying, strict=False)),
            )
            for source, reading in held
        ],
    )


def restore(network: Network, windows: Windows, saved: SavedIntake) -> None:
    """Fill new windows with what was saved."""
    move_to(network, windows, saved.bookmark)
    rows = {site: row for row, site in enumerate(network.sites.ids)}
    for number, tally in saved.tallies.items():
        windows.shelf(number)[number] = WindowAggregate.restore(
            tally, rows, network.settings.model.varying
        )


def held_in(network: Network, saved: SavedIntake) -> Iterator[tuple[Source, Reading | Rejection]]:
    """The readings that were waiting for the network to start."""
    rows = {site: row for row, site in enumerate(network.sites.ids)}
    for held in saved.held:
        if (row := rows.get(held.site)) is None:
            yield held.source, Rejection(Reason.UNKNOWN_SITE, f"{held.site!r} has been removed")
        else:
            values = tuple(held.varying.get(name) for name in network.settings.model.varying)
            yield held.source, Reading(row, held.time, held.value, held.exposure, held.id, values)


def _checksum(site: str) -> int:
    return crc32(site.encode(errors="surrogatepass"))


def _finite(time: float) -> float | None:
    return time if isfinite(time) else None
