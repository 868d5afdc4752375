"""How records and files would be read, in words for `fieldwatch check`."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from math import inf
from pathlib import Path
from zoneinfo import ZoneInfo

from consumer.ingest.decoder import Decoder
from consumer.ingest.files import LeftOut, read_readings
from consumer.ingest.left_out import described
from schemas.durations import seconds
from schemas.messages.reading import Decoded, Reading, Reason, Rejection
from schemas.network import Network
from schemas.wording import counted, listed, shown

_BYTES_SHOWN = 200


class Preview:
    """Describes up to `count` results from each source, and counts them all."""

    def __init__(self, network: Network, count: int) -> None:
        self._network, self._count = network, count
        self._decoder = Decoder(network)
        self._zone = ZoneInfo(network.settings.window.timezone)
        self.readings = self.rejected = 0

    def record(self, value: bytes | None, key: bytes | None, timestamp: float) -> Iterator[str]:
        """Lines on one record: its bytes, then what becomes of each reading in it."""
        yield f"  {_printable(value)}" + (f" with key {_printable(key)}" if key else "")
        results = self._decoder.decode(value, key, timestamp)
        max_ahead = self._network.settings.window.max_ahead
        for place, result in enumerate(results):
            if isinstance(result, Reading) and result.time > timestamp + seconds(max_ahead):
                detail = f"{self._spell(result.time)} is over {max_ahead} ahead; check its zone"
                result = Rejection(Reason.FUTURE, detail)
            self._note(result)
            if place < self._count:
                yield f"    {self._describe(result)}"
        if len(results) > self._count:
            yield f"    and {len(results) - self._count:,} more"

    def file(self, path: Path) -> Iterator[str]:
        """Lines on a file's first readings, then on the whole of it. Raises UserError."""
        left_out, ids = LeftOut(), self._network.sites.ids
        heard: Counter[int] = Counter()
        first, last = inf, -inf
        for place, (line, result) in enumerate(read_readings(path, self._network)):
            self._note(result)
            if place < self._count:
                yield f"  line {line}: {self._describe(result)}"
            if isinstance(result, Reading):
                heard[result.site] += 1
                first, last = min(first, result.time), max(last, result.time)
            else:
                left_out.add(line, result)
        if heard:
            yield (
                f"  {counted(heard.total(), 'reading')} at {counted(len(heard), 'site')}, "
                f"from {self._spell(first)} to {self._spell(last)}"
            )
        if 0 < len(heard) < len(ids):
            yield f"  none at {listed(site for row, site in enumerate(ids) if row not in heard)}"
        yield from (f"  {line}" for line in left_out.report())

    def _note(self, result: Decoded) -> None:
        self.readings += isinstance(result, Reading)
        self.rejected += isinstance(result, Rejection)

    def _describe(self, result: Decoded) -> str:
        if not isinstance(result, Reading):
            return ": ".join(filter(None, described(result)))
        settings = self._network.settings
        parts = [f"site {shown(self._network.sites.ids[result.site])}", self._spell(result.time)]
        if settings.input.kind == "counter":
            parts.append(f"counter at {shown(result.value)}")
        else:
            parts += [f"value {shown(result.value)}", f"exposure {result.exposure:g}"]
        extras = ("id", result.id), *zip(settings.model.varying, result.varying, strict=False)
        parts += [f"{name} {shown(value)}" for name, value in extras if value is not None]
        return ", ".join(parts)

    def _spell(self, time: float) -> str:
        return datetime.fromtimestamp(time, self._zone).isoformat(timespec="seconds")


def _printable(data: bytes | None) -> str:
    if data is None:
        return "no value"
    start = data[:_BYTES_SHOWN]
    text = start.decode(errors="surrogateescape").rstrip()
    return (text if text.isprintable() else repr(start)) + ("..." if start != data else "")
