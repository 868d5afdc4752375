"""Rows in time order, however many there are."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

import msgspec

from schemas.errors import UserError
from schemas.messages.reading import Decoded, Reading

RUN_ROWS = 50_000
"""The most rows held for sorting at once."""
BLOCK_ROWS = 128
"""The rows of each spilled run held while merging."""
MERGED_RUNS = 200
"""The most runs merged at once."""

_Row = tuple[int, Reading]
_Run = tuple[int, int]
"""Where a sorted run starts and ends in the spill file."""
_decode_block = msgspec.msgpack.Decoder(list[_Row]).decode


def in_time_order(rows: Iterable[tuple[int, Decoded]]) -> Iterator[tuple[int, Decoded]]:
    """A stable sort by time that spills to disk. Rows that are not readings come first."""
    # The file is made at the first write, so few rows need no temporary folder.
    with tempfile.SpooledTemporaryFile(max_size=1) as spill:
        runs: list[_Run] = []
        held: list[_Row] = []
        for line, result in rows:
            if not isinstance(result, Reading):
                yield line, result
                continue
            held.append((line, result))
            if len(held) == RUN_ROWS:
                held.sort(key=_time)
                runs.append(_write_run(spill, iter(held)))
                held.clear()
        while len(runs) > MERGED_RUNS:
            groups = (runs[at : at + MERGED_RUNS] for at in range(0, len(runs), MERGED_RUNS))
            runs = [_write_run(spill, _merged(spill, group, [])) for group in groups]
        held.sort(key=_time)
        yield from _merged(spill, runs, held)


def _time(row: _Row) -> float:
    return row[1].time


def _merged(spill: IO[bytes], runs: list[_Run], held: list[_Row]) -> Iterator[_Row]:
    return iter(heapq.merge(*(_read_run(spill, run) for run in runs), held, key=_time))


def _write_run(spill: IO[bytes], rows: Iterator[_Row]) -> _Run:
    start = end = spill.seek(0, 2)
    while block := list(islice(rows, BLOCK_ROWS)):
        data = msgspec.msgpack.encode(block)
        spill.seek(end)
        try:
            end += spill.write(len(data).to_bytes(4) + data)
            spill.flush()
        except OSError as error:
            raise UserError(
                f"cannot sort so many rows in the temporary folder: {error.strerror}; "
                "set TMPDIR to a writable folder with room for them"
            ) from None
    return start, end


def _read_run(spill: IO[bytes], run: _Run) -> Iterator[_Row]:
    position, end = run
    while position < end:
        spill.seek(position)
        size = int.from_bytes(spill.read(4))
        position += 4 + size
        yield from _decode_block(spill.read(size))
