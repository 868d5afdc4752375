"""One period's running sums, which do not depend on the order of the readings."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from hashlib import blake2b
from math import inf

import numpy as np
from msgspec import Struct

from consumer.pipeline.windows.due import ClosedPeriod, CounterSample, Journey
from consumer.pipeline.windows.fixes import Fixes
from consumer.pipeline.windows.quota import Quota
from filtercore.numerics.arrays import Floats
from schemas.messages.reading import Reading

__all__ = ["ClosedPeriod", "SavedAggregate", "Slot", "WindowAggregate", "mark"]

# Floating-point addition depends on order, so sums are kept as integers in units of 2^-96.
_UNIT = 2**96
_SCALE = float(_UNIT)
_MARK_BYTES = 10


class SavedSite(Struct, frozen=True, array_like=True, gc=False):
    """One site's part of a saved slot. Sums are decimal text, being too long for msgpack."""

    y: str
    exposure: str
    varying: dict[str, tuple[str, int]]
    counter: list[CounterSample]
    remembered: int = 0
    limits: str = "0"


class SavedSlot(Struct, frozen=True, array_like=True):
    sites: dict[str, SavedSite]
    readings: int


class SavedAggregate(Struct, frozen=True, omit_defaults=True):
    """In a snapshot, sites and covariates go by name, so that either list may change."""

    sites: dict[str, SavedSite]
    """The first slot's."""
    readings: int
    marks: bytes
    first_offsets: dict[int, int]
    cut: float | None = None
    later: dict[int, SavedSlot] = {}
    sensors: dict[str, int] | None = None
    """With discovery: the sensors heard, and how much each has had remembered."""
    fixes: dict[str, Fixes] = {}
    journeys: dict[str, list[tuple[CounterSample, str]]] = {}


def mark(site: str, identity: str) -> bytes:
    """What is remembered of a reading, to know it again: small however long its id."""
    text = f"{len(site)}:{site}{identity}".encode(errors="surrogatepass")
    return blake2b(text, digest_size=_MARK_BYTES).digest()


class Slot:
    """The sums, by site, of one `window.provisional` of a period, or else of the whole of it."""

    def __init__(self) -> None:
        self.y: defaultdict[str, int] = defaultdict(int)
        self.exposure: defaultdict[str, int] = defaultdict(int)
        self.limits: defaultdict[str, int] = defaultdict(int)
        """The part of `y` that is limits, which readings were only known to be below."""
        self.varying: dict[tuple[str, int], tuple[int, int]] = {}
        self.counters: dict[str, list[CounterSample]] = {}
        self.readings = 0
        self._saved: SavedSlot | None = None

    def add(self, site: str, reading: Reading, is_counter: bool) -> None:
        """Count a reading. A counter's is kept whole, as its meaning depends on its neighbours."""
        self.readings += 1
        if not is_counter:
            self.y[site] += int(reading.value * _SCALE)
            self.exposure[site] += int(reading.exposure * _SCALE)
            if reading.below:
                self.limits[site] += int(reading.value * _SCALE)
        else:
            self.y[site] = self.exposure[site] = 0
            if reading.cell is None:
                sample = (reading.time, reading.value, reading.exposure)
                self.counters.setdefault(site, []).append(sample)
        if reading.varying:
            for column, value in enumerate(reading.varying):
                if value is not None:
                    total, count = self.varying.get((site, column), (0, 0))
                    self.varying[site, column] = (total + int(value * _SCALE), count + 1)

    def below(self) -> list[str]:
        """The sites whose sum is only a limit, since none of their readings measured anything."""
        return [site for site, limits in self.limits.items() if self.y[site] <= limits]

    def save(self, covariates: Sequence[str], remembered: Mapping[str, int]) -> SavedSlot:
        # Of the many slots that a snapshot may hold, few have changed since the last.
        if self._saved is not None and self._saved.readings == self.readings:
            return self._saved
        varying: dict[str, dict[str, tuple[str, int]]] = {}
        for (site, column), (total, count) in self.varying.items():
            varying.setdefault(site, {})[covariates[column]] = (str(total), count)
        sites = {
            site: SavedSite(
                str(y),
                str(self.exposure[site]),
                varying.get(site, {}),
                self.counters.get(site, []),
                remembered.get(site, 0),
                str(self.limits.get(site, 0)),
            )
            for site, y in self.y.items()
        }
        self._saved = SavedSlot(sites, self.readings)
        return self._saved

    def restore(self, saved: SavedSlot, kept: Container[str] | None, names: Sequence[str]) -> None:
        self.readings = saved.readings
        for site, entry in saved.sites.items():
            if kept is None or site in kept:
                self.y[site], self.exposure[site] = int(entry.y), int(entry.exposure)
                if limits := int(entry.limits):
                    self.limits[site] = limits
                if entry.counter:
                    self.counters[site] = entry.counter
                for column, name in enumerate(names):
                    if name in entry.varying:
                        total, count = entry.varying[name]
                        self.varying[site, column] = (int(total), count)


class WindowAggregate:
    """The readings of one period. Its size depends on the sites that reported."""

    def __init__(self, cut: float | None = None) -> None:
        self.cut = cut
        """The seconds in each slot; None if there is only the one."""
        self.slots: defaultdict[int, Slot] = defaultdict(Slot)
        self.remembered: defaultdict[str, int] = defaultdict(int)
        """How many ids, times or counter values each sensor has here."""
        self.kept = 0
        """Their sum."""
        self.quota: Quota[str] | None = None
        self.marks: set[bytes] = set()
        self.first_offsets: dict[int, int] = {}
        """For each partition, where to reread from if this aggregate is lost."""
        self.mobile: set[str] = set()
        """With cells, which are then the sites: the sensors heard, up to a limit."""
        self.fixes: dict[str, Fixes] = {}
        self.journeys: dict[str, list[tuple[CounterSample, str]]] = {}
        """With cells: each device's counter, and the cell of each sample."""

    @property
    def readings(self) -> int:
        return sum(slot.readings for slot in self.slots.values())

    def sites(self, slots: float = inf) -> set[str]:
        """The sites that have a reading in the first `slots`."""
        return set().union(*(slot.y for number, slot in self.slots.items() if number < slots))

    @property
    def sensors(self) -> set[str]:
        """The sensors that have a reading here."""
        return self.mobile or self.sites()

    def close(
        self, number: int, rows: Mapping[str, int], covariates: int, slots: int | None, end: float
    ) -> ClosedPeriod:
        """The sums, each rounded once, of the first `slots`, which reach to `end`, or of all."""
        used = {n: slot for n, slot in self.slots.items() if slots is None or n < slots}
        whole = _merged(list(used.values()))
        varying = np.full((len(rows), covariates), np.nan)
        for (site, column), (total, count) in whole.varying.items():
            varying[rows[site], column] = total / (count * _UNIT)
        counters = {rows[site]: samples for site, samples in whole.counters.items()}
        by_slot = None
        if slots is not None:
            by_slot = np.zeros((2, slots, len(rows)))
            for place, slot in used.items():
                by_slot[:, place] = _rounded(slot, rows)
        journeys = {}
        for device, samples in self.journeys.items():
            if kept := [(sample, cell) for sample, cell in samples if sample[0] < end]:
                cells = {sample[0]: rows[cell] for sample, cell in kept}
                journeys[device] = Journey([sample for sample, _ in kept], cells)
        y, exposure = _rounded(whole, rows)
        below = np.isin(np.arange(len(rows)), [rows[site] for site in whole.below()])
        period = ClosedPeriod(number, y, exposure, varying, counters, whole.readings, by_slot)
        return period._replace(journeys=journeys or None, below=below if below.any() else None)

    def save(self, covariates: Sequence[str]) -> SavedAggregate:
        """This aggregate, for a snapshot."""
        later = {n: slot.save(covariates, self.remembered) for n, slot in self.slots.items()}
        first = later.pop(0, SavedSlot({}, 0))
        sensors = dict.fromkeys(sorted(self.mobile), 0) | self.remembered if self.mobile else None
        return SavedAggregate(
            *(first.sites, self.readings, b"".join(self.marks), self.first_offsets, self.cut),
            *(later, sensors, self.fixes, self.journeys),
        )

    @classmethod
    def restore(
        cls, saved: SavedAggregate, kept: Container[str] | None, covariates: Sequence[str]
    ) -> "WindowAggregate":
        """A saved aggregate, less any covariate that is gone, and any site that is not `kept`."""
        aggregate = cls(saved.cut)
        aggregate.first_offsets = saved.first_offsets
        cuts = range(0, len(saved.marks), _MARK_BYTES)
        aggregate.marks = {saved.marks[cut : cut + _MARK_BYTES] for cut in cuts}
        first = saved.readings - sum(slot.readings for slot in saved.later.values())
        for number, slot in ({0: SavedSlot(saved.sites, first)} | saved.later).items():
            if slot.readings:
                aggregate.slots[number].restore(slot, kept, covariates)
            for site, entry in slot.sites.items():
                if count := entry.remembered or len(entry.counter):
                    aggregate.remembered[site] = max(count, aggregate.remembered[site])
        if kept is None:
            aggregate.fixes, aggregate.journeys = saved.fixes, saved.journeys
            aggregate.mobile = set(saved.sensors or ())
            aggregate.remembered.update(saved.sensors or {})
        aggregate.kept = max(len(aggregate.marks), sum(aggregate.remembered.values()))
        return aggregate


def _merged(slots: list[Slot]) -> Slot:
    if len(slots) == 1:
        return slots[0]
    whole = Slot()
    for slot in slots:
        whole.readings += slot.readings
        for sums, part in zip(
            (whole.y, whole.exposure, whole.limits),
            (slot.y, slot.exposure, slot.limits),
            strict=True,
        ):
            for site, total in part.items():
                sums[site] += total
        for key, (total, count) in slot.varying.items():
            before = whole.varying.get(key, (0, 0))
            whole.varying[key] = (before[0] + total, before[1] + count)
        for site, samples in slot.counters.items():
            whole.counters.setdefault(site, []).extend(samples)
    return whole


def _rounded(slot: Slot, rows: Mapping[str, int]) -> Floats:
    """(2, n): y and exposure."""
    rounded = np.zeros((2, len(rows)))
    for into, sums in zip(rounded, (slot.y, slot.exposure), strict=True):
        into[[rows[site] for site in sums]] = [total / _SCALE for total in sums.values()]
    for site, limits in slot.limits.items():
        # Beside measured readings, each that is below a limit counts as half of it.
        measured = slot.y[site] - limits
        rounded[0, rows[site]] = (measured + limits // 2 if measured > 0 else limits) / _SCALE
    return rounded
