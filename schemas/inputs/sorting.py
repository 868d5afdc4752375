"""Rows in time order, however many there are."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

import msgspec

from schemas.reading import Decoded, Reading

RUN_ROWS = 50_000
"""The most rows held for sorting at once."""
BLOCK_ROWS = 128
"""The rows of each spilled run held while merging."""

_Row = tuple[int, Reading]
_Block = tuple[int, int]
_decode_block = msgspec.msgpack.Decoder(list[_Row]).decode


def in_time_order(rows: Iterable[tuple[int, Decoded]]) -> Iterator[tuple[int, Decoded]]:
    """A stable sort by time that spills to disk. Rows that are not readings come first."""
    with tempfile.TemporaryFile() as spill:
        runs: list[list[_Block]] = []
        held: list[_Row] = []
        for line, result in rows:
            if not isinstance(result, Reading):
                yield line, result
                continue
            held.append((line, result))
            if len(held) == RUN_ROWS:
                runs.append(_write_run(spill, sorted(held, key=_time)))
                held.clear()
        held.sort(key=_time)
        yield from heapq.merge(*(_read_run(spill, run) for run in runs), held, key=_time)


def _time(row: _Row) -> float:
    return row[1].time


def _write_run(spill: IO[bytes], rows: list[_Row]) -> list[_Block]:
    """Append `rows`, and return the offset and size of each block."""
    blocks = []
    remaining = iter(rows)
    while block := list(islice(remaining, BLOCK_ROWS)):
        blocks.append((spill.tell(), spill.write(msgspec.msgpack.encode(block))))
    return blocks


def _read_run(spill: IO[bytes], blocks: list[_Block]) -> Iterator[_Row]:
    for offset, size in blocks:
        spill.seek(offset)
        yield from _decode_block(spill.read(size))
