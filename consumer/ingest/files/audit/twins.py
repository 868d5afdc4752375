"""Readings that share a site and a time, and what tells them apart."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from consumer.ingest.files.audit.doubt import Doubt, or_trust, toml
from consumer.ingest.files.audit.flags import QUANTITIES, is_flag, mixture
from consumer.ingest.files.table import column_key, words_of
from consumer.ingest.files.time_columns import CLOCK, ENDS
from schemas.wording import shown

_KEPT = 20_000
# Fewer than this share are a clock's repeated hour, or a correction.
_COMMON = 0.02
_INSTRUMENTS = {"poc", "monitor", "instrument", "replicate", "sensor", "device", "serial"}


class Seen(NamedTuple):
    """The first reading at a site and time."""

    file: str
    value: float
    unused: dict[str, int]
    """The columns of its table that were not used, by heading."""
    cells: list[str]


class Twins:
    """Keeps every reading whose key has a hash that is a multiple of `stride`.

    The stride doubles as the file goes on, so the sample is small, and fair in any order of rows.
    """

    def __init__(self) -> None:
        self.stride = 1
        self._seen: dict[int, Seen] = {}
        self._within = 0
        self._differing: Counter[str] = Counter()
        self._clocks: set[str] = set()
        self._between: dict[bool, tuple[str, str]] = {}
        """Two files that have twins, by whether their values are equal."""
        self._between_count: Counter[bool] = Counter()

    def note(self, key: int, this: Seen) -> None:
        """One more reading of the sample."""
        first = self._seen.setdefault(key, this)
        if first is this:
            if len(self._seen) > _KEPT:
                self._thin()
        elif first.file != this.file:
            self._between.setdefault(first.value == this.value, (first.file, this.file))
            self._between_count[first.value == this.value] += 1
        else:
            self._within += 1
            for name, column in this.unused.items():
                if column < len(first.cells) and first.cells[column] != this.cells[column]:
                    self._differing[name] += 1
                    if CLOCK.match(this.cells[column]):
                        self._clocks.add(name)

    def _thin(self) -> None:
        self.stride *= 2
        self._seen = {key: each for key, each in self._seen.items() if not key % self.stride}
        self._within //= 2
        self._differing = Counter({name: n // 2 for name, n in self._differing.items()})
        self._between_count = Counter({same: n - n // 2 for same, n in self._between_count.items()})

    def of_columns(self, kinds: dict[str, Counter[str]], time: list[str]) -> Iterator[Doubt]:
        """`kinds` has the cells of the columns with few different ones, and `time` its headings."""
        if self._within < _COMMON * len(self._seen):
            return
        names = [name for name, count in self._differing.items() if 2 * count >= self._within]
        problem = "rows share a site and a time, and differ in {}"
        clocks = [name for name in names if name in self._clocks]
        if clocks and len(time) == 1:
            clock = min(clocks, key=lambda name: not set(words_of(name)).isdisjoint(ENDS))
            both = [*time, clock]
            yield Doubt(
                problem.format(f"{shown(clock)}, which holds times of day"),
                f"set input.files.columns.time = {toml(both)}, {or_trust(clock)}",
                {"input.files.columns.time": both},
            )
            return
        few = [n for n in names if n in kinds and len(kinds[n]) <= max(2, kinds[n].total() / 3)]
        few = [name for name in few if not is_flag(name)]
        quantities = [name for key in QUANTITIES for name in few if column_key(name) == key]
        # Two instruments at one site give two samples of the same thing.
        if quantities or (few and all(_INSTRUMENTS.isdisjoint(words_of(name)) for name in names)):
            name = quantities[0] if quantities else max(few, key=self._differing.__getitem__)
            yield mixture(problem.format(shown(name)), name, kinds[name])

    def of_files(self) -> Iterator[Doubt]:
        """Whether files overlap, or hold different quantities."""
        equal, unequal = self._between_count[True], self._between_count[False]
        if not equal + unequal:
            return
        # A later export may correct a few of the readings that it repeats.
        repeats = equal >= 4 * unequal
        first, second = self._between[repeats]
        problem = f"{shown(first)} and {shown(second)} have readings at the same sites and times"
        fix = 'to count each once, set input.deduplicate = "site-time"'
        if repeats:
            yield Doubt(f"{problem}, with the same values", fix, {"input.deduplicate": "site-time"})
        else:
            choose = f"choose files by part of their names, as in input.files.only = {toml(first)}"
            yield Doubt(
                f"{problem}, with other values", f"{choose}; {fix}; {or_trust('file name')}"
            )
