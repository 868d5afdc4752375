"""One period's running sums, which do not depend on the order of the readings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from consumer.pipeline.windows.quota import Quota
from filtercore.numerics.arrays import Floats
from schemas.messages.reading import Reading

# Floating-point addition depends on order, so sums are kept as integers in units of 2^-96.
_UNIT = 2**96
_SCALE = float(_UNIT)
_MARK_BYTES = 10

CounterSample = tuple[float, float, float]
"""A running counter's time, value and sensitivity."""


class ClosedPeriod(NamedTuple):
    """All that the filter needs from one period."""

    number: int
    y: Floats
    exposure: Floats
    varying: Floats
    """(n, v): the mean of each time-varying covariate; NaN where no reading carried it."""
    counters: dict[int, list[CounterSample]]
    readings: int


class SavedSite(Struct, frozen=True, array_like=True):
    """One site's part of a saved aggregate. Sums are decimal text, being too long for msgpack."""

    y: str
    exposure: str
    varying: dict[str, tuple[str, int]]
    counter: list[CounterSample]
    remembered: int = 0


class SavedAggregate(Struct, frozen=True):
    """In a snapshot, sites and covariates go by name, so that either list may change."""

    sites: dict[str, SavedSite]
    readings: int
    marks: bytes
    first_offsets: dict[int, int]


def mark(site: str, identity: str) -> bytes:
    """What is remembered of a reading, to know it again: small however long its id."""
    text = f"{len(site)}:{site}{identity}".encode(errors="surrogatepass")
    return blake2b(text, digest_size=_MARK_BYTES).digest()


class WindowAggregate:
    """The readings of one period, summed by site. Its size depends on the sites that reported."""

    def __init__(self, sites: int) -> None:
        self._sites = sites
        self._y: defaultdict[int, int] = defaultdict(int)
        self._exposure: defaultdict[int, int] = defaultdict(int)
        self.remembered: defaultdict[int, int] = defaultdict(int)
        """How many ids, times or counter values each site has here."""
        self.quota: Quota | None = None
        self._varying: dict[tuple[int, int], tuple[int, int]] = {}
        self._counters: dict[int, list[CounterSample]] = {}
        self.readings = 0
        self.marks: set[bytes] = set()
        self.first_offsets: dict[int, int] = {}
        """For each partition, where to reread from if this aggregate is lost."""

    def add(self, reading: Reading, is_counter: bool) -> None:
        """Count a reading. A counter's is kept whole, as its meaning depends on its neighbours."""
        site = reading.site
        self.readings += 1
        if is_counter:
            sample = (reading.time, reading.value, reading.exposure)
            self._counters.setdefault(site, []).append(sample)
        else:
            self._y[site] += int(reading.value * _SCALE)
            self._exposure[site] += int(reading.exposure * _SCALE)
        if reading.varying:
            for column, value in enumerate(reading.varying):
                if value is not None:
                    total, count = self._varying.get((site, column), (0, 0))
                    self._varying[site, column] = (total + int(value * _SCALE), count + 1)

    @property
    def sites(self) -> set[int]:
        """The sites that have a reading here."""
        return self._y.keys() | self._counters.keys()

    def close(self, number: int, covariates: int) -> ClosedPeriod:
        """The sums, each rounded once."""
        varying = np.full((self._sites, covariates), np.nan)
        for cell, (total, count) in self._varying.items():
            varying[cell] = total / (count * _UNIT)
        y, exposure = np.zeros(self._sites), np.zeros(self._sites)
        for sums, rounded in ((self._y, y), (self._exposure, exposure)):
            rounded[list(sums)] = [total / _UNIT for total in sums.values()]
        return ClosedPeriod(number, y, exposure, varying, self._counters, self.readings)

    def save(self, sites: Sequence[str], covariates: Sequence[str]) -> SavedAggregate:
        """This aggregate, for a snapshot."""
        varying: dict[int, dict[str, tuple[str, int]]] = {}
        for (site, column), (total, count) in self._varying.items():
            varying.setdefault(site, {})[covariates[column]] = (str(total), count)
        saved = {
            sites[site]: SavedSite(
                str(self._y.get(site, 0)),
                str(self._exposure.get(site, 0)),
                varying.get(site, {}),
                self._counters.get(site, []),
                self.remembered.get(site, 0),
            )
            for site in sorted(self.sites)
        }
        return SavedAggregate(saved, self.readings, b"".join(self.marks), self.first_offsets)

    @classmethod
    def restore(
        cls, saved: SavedAggregate, rows: Mapping[str, int], covariates: Sequence[str]
    ) -> "WindowAggregate":
        """A saved aggregate, less any site or covariate that the network no longer has."""
        aggregate = cls(len(rows))
        aggregate.readings, aggregate.first_offsets = saved.readings, saved.first_offsets
        cuts = range(0, len(saved.marks), _MARK_BYTES)
        aggregate.marks = {saved.marks[cut : cut + _MARK_BYTES] for cut in cuts}
        for name, entry in saved.sites.items():
            if (site := rows.get(name)) is None:
                continue
            aggregate.remembered[site] = entry.remembered or len(entry.counter)
            aggregate._y[site], aggregate._exposure[site] = int(entry.y), int(entry.exposure)
            if entry.counter:
                aggregate._counters[site] = entry.counter
            for column, covariate in enumerate(covariates):
                if covariate in entry.varying:
                    total, count = entry.varying[covariate]
                    aggregate._varying[site, column] = (int(total), count)
        return aggregate
