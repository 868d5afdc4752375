"""An account of how files were read, which `init` and `check` print."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

from consumer.ingest.files.reader import FileReader
from consumer.ingest.left_out import LeftOut, described
from schemas.messages.reading import Decoded, Reading
from schemas.network import Network
from schemas.wording import counted, listed, shown


class Account:
    """Each column's role, the first `count` results, the span of times, and what was left out."""

    def __init__(self, network: Network, count: int, left_out: LeftOut) -> None:
        self._network, self._count, self._left_out = network, count, left_out
        self._reader: FileReader | None = None
        self._first: list[str] = []
        self._heard: set[int] = set()
        self._readings, self._earliest, self._latest = 0, inf, -inf

    def watch(self, reader: FileReader) -> Iterator[tuple[int, Decoded]]:
        """The reader's results."""
        self._reader, left_out = reader, self._left_out
        left_out.clear()
        left_out.files = reader.labels
        with closing(iter(reader)) as results:
            for line, result in results:
                if len(self._first) < self._count:
                    said = describe(result, self._network)
                    self._first.append(f"line {left_out.line(line)}: {said}")
                if isinstance(result, Reading):
                    self._readings += 1
                    self._heard.add(result.site)
                    if not self._earliest <= result.time <= self._latest:
                        self._earliest = min(self._earliest, result.time)
                        self._latest = max(self._latest, result.time)
                else:
                    left_out.add(line, result)
                yield line, result

    def lines(self) -> Iterator[str]:
        """Once the results have been read."""
        reader, network = self._reader, self._network
        assert reader is not None
        for lines, labels in reader.layouts.items():
            if len(reader.parts) > 1:
                yield f"in {listed(labels, 3)} ({counted(len(labels), 'table')}):"
            yield from lines
        yield from (f"no readings were taken from {error}" for error in reader.passed_over)
        yield from self._first
        if self._heard:
            yield (
                f"{counted(self._readings, 'reading')} at {counted(len(self._heard), 'site')}, "
                f"from {spell(self._earliest, network)} to {spell(self._latest, network)}"
            )
            if silent := [s for row, s in enumerate(network.sites.ids) if row not in self._heard]:
                yield f"none at {listed(silent)}"
        yield from self._left_out.report()


def describe(result: Decoded, network: Network) -> str:
    """What became of a row or a message."""
    if not isinstance(result, Reading):
        return ": ".join(filter(None, described(result)))
    settings = network.settings
    parts = [f"site {shown(network.sites.name_of(result))}", spell(result.time, network)]
    if settings.input.kind == "counter":
        parts.append(f"counter at {shown(result.value)}")
    else:
        parts += [
            f"value {'below ' * result.below}{shown(result.value)}",
            f"exposure {result.exposure:g}",
        ]
    if result.place is not None:
        parts.append(f"at {listed(result.place)}")
    extras = ("cell", result.cell), ("id", result.id)
    named = *extras, *zip(settings.model.varying, result.varying, strict=False)
    parts += [f"{name} {shown(value)}" for name, value in named if value is not None]
    return ", ".join(parts)


def spell(time: float, network: Network) -> str:
    """A time on the network's clock."""
    zone = ZoneInfo(network.settings.window.timezone)
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")
