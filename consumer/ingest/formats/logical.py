"""Logical types: decimals, times and dates that travel as integers or bytes.

Each becomes what JSON would have held. One that makes no sense becomes text that says so, and
spoils a reading only if `[input]` uses that field.
"""

import struct
from base64 import b64decode
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any

from schemas.limits import DECIMAL_DIGITS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECIMAL_BYTES = 64
_SINGLE = struct.Struct("f")
CONNECT_DATES = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"


def decimal(scale: object, unscaled: object) -> object:
    """A big-endian integer, as bytes or base64, over 10 to the power `scale`."""
    if type(unscaled) is str:
        try:
            unscaled = b64decode(unscaled, validate=True)
        except ValueError:
            return unscaled
    if type(unscaled) is not bytes:
        return unscaled
    if type(scale) is not int or abs(scale) > DECIMAL_DIGITS:
        return "a decimal with an impossible scale"
    if not 0 < len(unscaled) <= _DECIMAL_BYTES:
        return f"a decimal of {len(unscaled):,} bytes"
    whole = int.from_bytes(unscaled, signed=True)
    return whole / 10**scale if scale > 0 else whole * 10**-scale


@lru_cache(maxsize=4096)
def instant(per_second: int, ticks: int) -> datetime | str:
    """The time that is so many ticks after the start of 1970. Sensors tend to report together."""
    try:
        return _EPOCH + timedelta(0, 0, ticks * 1_000_000 // per_second)
    except OverflowError:
        return "a time beyond the years 1 to 9999"


def local_time(per_second: int, ticks: int) -> str:
    """The same on a wall clock. As text with no zone, it is read in the network's."""
    return str(instant(per_second, ticks)).removesuffix("+00:00")


def day(days: int) -> str:
    """The date that is so many days after the first of 1970."""
    try:
        return date.fromordinal(_EPOCH.toordinal() + days).isoformat()
    except (ValueError, OverflowError):
        return "a date beyond the years 1 to 9999"


def single(value: float) -> float:
    """A 32-bit float as the decimal that it was made from: 0.1, and not 0.10000000149."""
    for short in (float(f"{value:.6g}"), float(f"{value:.7g}")):
        if _SINGLE.unpack(_SINGLE.pack(short))[0] == value:
            return short
    return value


def as_connect_says(schema: Any, nodes: list[Any]) -> list[Any]:
    """Values of Kafka Connect's JSON, with the decimals and dates that their schema declares.

    It takes all the values of one schema together, so that each part of that is looked at once.
    """
    if type(schema) is not dict or not nodes:
        return nodes
    name = schema.get("name")
    if name in CONNECT_DATES:
        return [day(node) if type(node) is int else node for node in nodes]
    if name == _CONNECT_DECIMAL:
        try:
            scale = int(schema["parameters"]["scale"])
        except (LookupError, TypeError, ValueError, OverflowError):
            scale = None
        return [decimal(scale, node) for node in nodes]
    fields = schema.get("fields")
    declared = [each for each in fields if type(each) is dict] if type(fields) is list else []
    inner = {str(each.get("field")): each for each in declared}
    inner[""] = schema.get("items") or schema.get("values") or {}
    places = defaultdict(list)
    for node in nodes:
        keys = node if type(node) is dict else range(len(node)) if type(node) is list else ()
        for key in keys:
            places[key if key in inner else ""].append((node, key))
    for field, found in places.items():
        values = as_connect_says(inner[field], [node[key] for node, key in found])
        for (node, key), value in zip(found, values, strict=True):
            node[key] = value
    return nodes


def with_decimals(scales: Mapping[str, int], node: Any) -> Any:
    """A message in which each field that `scales` names, at any depth, is read as a decimal."""
    if type(node) is dict:
        return {
            name: decimal(scales[name], each)
            if name in scales and type(each) in (str, bytes)
            else with_decimals(scales, each)
            for name, each in node.items()
        }
    return [with_decimals(scales, each) for each in node] if type(node) is list else node
