"""How records and files would be read, in words for `fieldwatch check`."""

from collections.abc import Iterator

from consumer.ingest.decoder import Decoder
from consumer.ingest.files import LeftOut, reader_of
from consumer.ingest.files.account import Account, describe, spell
from consumer.ingest.files.parts import Paths
from schemas.durations import seconds
from schemas.messages.reading import Decoded, Reading, Reason, Rejection
from schemas.network import Network

_BYTES_SHOWN = 200


class Preview:
    """Describes up to `count` results from each source, and counts them all."""

    def __init__(self, network: Network, count: int) -> None:
        self._network, self._count = network, count
        self._decoder = Decoder(network)
        self.readings = self.rejected = 0

    def record(self, value: bytes | None, key: bytes | None, timestamp: float) -> Iterator[str]:
        """Lines on one record: its bytes, then what becomes of each reading in it."""
        yield f"  {_printable(value)}" + (f" with key {_printable(key)}" if key else "")
        results = self._decoder.decode(value, key, timestamp)
        max_ahead = self._network.settings.window.max_ahead
        for place, result in enumerate(results):
            if isinstance(result, Reading) and result.time > timestamp + seconds(max_ahead):
                detail = (
                    f"{spell(result.time, self._network)} is over {max_ahead} ahead; check its zone"
                )
                result = Rejection(Reason.FUTURE, detail)
            self._note(result)
            if place < self._count:
                yield f"    {describe(result, self._network)}"
        if len(results) > self._count:
            yield f"    and {len(results) - self._count:,} more"

    def file(self, paths: Paths) -> Iterator[str]:
        """Lines on how files were read, and on what is doubtful about that. Raises UserError."""
        account = Account(self._network, self._count, LeftOut())
        with reader_of(paths, self._network) as reader:
            for _, result in account.watch(reader):
                self._note(result)
        yield from (f"  {line}" for line in account.lines())
        yield from (f"  warning: {doubt}" for doubt in reader.doubts())

    def _note(self, result: Decoded) -> None:
        self.readings += isinstance(result, Reading)
        self.rejected += isinstance(result, Rejection)


def _printable(data: bytes | None) -> str:
    if data is None:
        return "no value"
    start = data[:_BYTES_SHOWN]
    text = start.decode(errors="surrogateescape").rstrip()
    return (text if text.isprintable() else repr(start)) + ("..." if start != data else "")
