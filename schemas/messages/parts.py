"""An estimate or a map that is too large for one record, as parts that are each valid alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, Generic, Literal, TypeVar

from msgspec import structs

from schemas.messages.codec import encode
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap

Divisible = TypeVar("Divisible", Estimate, FieldMap)
Encoding = Literal["json", "msgpack"]

_FLOAT_BYTES = 4
_SPARE_BYTES = 128
"""For `part` and `parts`, the name `devices`, and the padding and lengths of arrays."""


def split(message: Divisible, room: int, encoding: Encoding) -> list[Divisible]:
    """Parts of at most `room` bytes, unless one site, or one row of a grid, needs more."""
    pieces: list[Any]
    if isinstance(message, Estimate):
        pieces = _estimate_pieces(message, room, encoding)
    else:
        pieces = _map_pieces(message, room, encoding)
    if len(pieces) < 2:
        return [message]
    count = len(pieces)
    parts: list[Any] = [structs.replace(p, part=n, parts=count) for n, p in enumerate(pieces, 1)]
    return parts


def join(parts: Sequence[Divisible]) -> Divisible:
    """The inverse of `split`."""
    fields: Any = _estimate_fields if isinstance(parts[0], Estimate) else _map_fields
    return structs.replace(parts[0], part=None, parts=None, **fields(parts))


class Joiner(Generic[Divisible]):
    """Joins parts as they come. `on_gap` is told of each message that lacks some."""

    def __init__(self, on_gap: Callable[[str], None]) -> None:
        self._on_gap = on_gap
        # By network, as networks may share a topic.
        self._pending: dict[str, list[Divisible]] = {}

    def add(self, message: Divisible) -> Divisible | None:
        """The whole message, if this one completes it."""
        parts = self._pending.pop(message.network, [])
        if parts and (_version(message) != _version(parts[0]) or message.part == 1):
            self._give_up(parts)
            parts = []
        if message.parts is None:
            return message
        parts.append(message)
        if len(parts) == message.parts and all(p.part == n for n, p in enumerate(parts, 1)):
            return join(parts)
        self._pending[message.network] = parts
        return None

    def finish(self) -> None:
        """No more will come."""
        while self._pending:
            self._give_up(self._pending.popitem()[1])

    def _give_up(self, parts: list[Divisible]) -> None:
        self._on_gap(f"step {parts[0].step} has {len(parts)} of its {parts[0].parts} parts")


def joined(messages: Iterable[Divisible], on_gap: Callable[[str], None]) -> Iterator[Divisible]:
    """The whole messages."""
    joiner: Joiner[Divisible] = Joiner(on_gap)
    for message in messages:
        if whole := joiner.add(message):
            yield whole
    joiner.finish()


def _version(message: Estimate | FieldMap) -> tuple[object, ...]:
    own = (message.as_of, message.revision) if isinstance(message, Estimate) else ()
    return message.step, message.parts, *own


def _estimate_pieces(whole: Estimate, room: int, encoding: Encoding) -> list[Estimate]:
    sites, devices = whole.sites, list((whole.devices or {}).items())
    bare = structs.replace(whole, sites=[], devices=None if devices else whole.devices)
    room -= len(encode(bare, encoding)) + _SPARE_BYTES
    if room <= 0:
        return [whole]
    cuts, used = [0], 0
    for place, item in enumerate([*sites, *devices]):
        size = len(encode(item, encoding)) + 1
        if used and used + size > room:
            cuts.append(place)
            used = 0
        used += size
    return [
        structs.replace(
            bare,
            sites=sites[start:stop],
            devices=dict(devices[max(start - len(sites), 0) : max(stop - len(sites), 0)])
            or bare.devices,
        )
        for start, stop in pairwise([*cuts, len(sites) + len(devices)])
    ]


def _map_pieces(whole: FieldMap, room: int, encoding: Encoding) -> list[FieldMap]:
    def piece(start: int, stop: int) -> FieldMap:
        cut = slice(_FLOAT_BYTES * start, _FLOAT_BYTES * stop)
        return structs.replace(
            whole,
            grid=whole.grid and (row, (stop - start) // row),
            coordinates={name: data[cut] for name, data in whole.coordinates.items()},
            layers={name: data[cut] for name, data in whole.layers.items()},
        )

    row, arrays = whole.grid[0] if whole.grid else 1, [*whole.coordinates.values()]
    targets = len(arrays[0]) // _FLOAT_BYTES
    room -= len(encode(piece(0, 0), encoding)) + _SPARE_BYTES
    if room <= 0:
        return [whole]
    raw = room * 3 // 4 if encoding == "json" else room  # JSON has base64.
    each = row * max(1, raw // (row * _FLOAT_BYTES * (len(arrays) + len(whole.layers))))
    return [piece(start, min(start + each, targets)) for start in range(0, targets, each)]


def _estimate_fields(parts: Sequence[Estimate]) -> dict[str, Any]:
    devices = {name: each for part in parts for name, each in (part.devices or {}).items()}
    sites = [site for part in parts for site in part.sites]
    return {"sites": sites, "devices": devices or parts[0].devices}


def _map_fields(parts: Sequence[FieldMap]) -> dict[str, Any]:
    def concatenated(arrays: list[dict[str, bytes]]) -> dict[str, bytes]:
        return {name: b"".join(each.get(name, b"") for each in arrays) for name in arrays[0]}

    grids = [part.grid for part in parts if part.grid]
    return {
        "grid": (grids[0][0], sum(rows for _, rows in grids)) if grids else None,
        "coordinates": concatenated([part.coordinates for part in parts]),
        "layers": concatenated([part.layers for part in parts]),
    }
