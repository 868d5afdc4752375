"""`[input]`: how messages and files become readings."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from msgspec import Meta

from schemas.durations import seconds
from schemas.limits import DECIMAL_DIGITS
from schemas.settings.files import FileSettings
from schemas.settings.section import Section

KAFKA_KEY = "kafka:key"
KAFKA_TIMESTAMP = "kafka:timestamp"
_FIELDS = ("site", "time", "value", "exposure", "id", "lat", "lon", "x", "y")

Paths = str | tuple[str, ...]
"""A field's path, or several to try in turn."""
Scale = Annotated[int, Meta(ge=-DECIMAL_DIGITS, le=DECIMAL_DIGITS)]


class InputSettings(Section, frozen=True, kw_only=True):
    """How messages and files become readings."""

    format: str = "auto"
    schema: str | None = None
    message: str | None = None
    framed: bool = True
    decimals: dict[str, Scale] = {}  # noqa: RUF012 (msgspec copies it)

    readings: str | None = None
    site: Paths | None = None
    time: Paths | None = None
    value: Paths | None = None
    exposure: Paths | None = None
    id: Paths | None = None
    lat: Paths | None = None
    lon: Paths | None = None
    x: Paths | None = None
    y: Paths | None = None
    varying: dict[str, Paths] = {}  # noqa: RUF012
    where: dict[str, Any] = {}  # noqa: RUF012
    unknown_sites: Literal["reject", "skip"] = "reject"

    kind: Literal["count", "rate", "counter", "event"] = "count"
    exposure_unit: str = "1m"
    duration: str | None = None
    duration_unit: str | None = None
    sensitivity: str | None = None

    time_unit: Literal["auto", "s", "ms", "us", "ns", "excel"] = "auto"
    time_format: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    deduplicate: Literal["id", "site-time"] = "id"
    files: FileSettings = FileSettings()

    def __post_init__(self) -> None:
        for key in ("exposure_unit", "duration", "duration_unit"):
            if (text := getattr(self, key)) is not None and seconds(text, key) == 0:
                raise ValueError(f"{key}: must be longer than 0")
        for key in ("readings", *_FIELDS):
            _check_paths(key, getattr(self, key))
        for name, paths in self.varying.items():
            _check_paths(f"varying.{name}", paths)
        for path, wanted in self.conditions():
            if not wanted or not all(isinstance(each, str | int | float) for each in wanted):
                raise ValueError(f"where: {path!r} takes text, a number, or a list of them")
        if self.schema is None and (self.message or not self.framed):
            key = "message" if self.message else "framed"
            raise ValueError(f"{key}: it describes a local schema; name that file in input.schema")
        if (self.lat or self.lon) and (self.x or self.y):
            raise ValueError("x: a place is either lat and lon, or x and y; remove one pair")
        if self.kind == "counter" and (self.exposure or self.duration):
            raise ValueError(
                "kind: a counter's exposure is the time between its readings; "
                "remove exposure and duration"
            )
        if self.time_format is not None:
            _check_time_format(self.time_format)

    @property
    def uses_key(self) -> bool:
        """Whether a field is taken from the record's key."""
        settings = (*(getattr(self, key) for key in _FIELDS), *self.varying.values())
        return KAFKA_KEY in self.where or any(KAFKA_KEY in each_path(each) for each in settings)

    def conditions(self) -> Iterator[tuple[str, list[Any]]]:
        """Each path in `where`, with the values that it may have."""
        # TOML reads `tags.kind = "x"` as a table in a table.
        pending = list(self.where.items())
        for path, wanted in pending:
            if isinstance(wanted, dict):
                pending += [(f"{path}.{step}", inner) for step, inner in wanted.items()]
            else:
                yield path, wanted if isinstance(wanted, list) else [wanted]


def each_path(paths: Paths | None) -> tuple[str, ...]:
    """The paths in a setting, which may be unset."""
    return (paths,) if isinstance(paths, str) else paths or ()


def _check_paths(key: str, paths: Paths | None) -> None:
    if paths == () or "" in each_path(paths):
        raise ValueError(f'{key}: give the path of a field, such as "tags.sensor"')
    for path in each_path(paths):
        if path.startswith("kafka:") and path not in (KAFKA_KEY, KAFKA_TIMESTAMP):
            raise ValueError(f"{key}: a record offers {KAFKA_KEY!r} and {KAFKA_TIMESTAMP!r}")


def _check_time_format(pattern: str) -> None:
    example = datetime(2026, 3, 1, tzinfo=UTC)
    try:
        works = datetime.strptime(example.strftime(pattern), pattern).year == 2026  # noqa: DTZ007
    except (ValueError, re.error):
        works = False
    if not works:
        raise ValueError(
            'time_format: write a strptime pattern with a year, such as "%d/%m/%Y %H:%M"'
        )
