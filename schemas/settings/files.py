"""`[input.files]`: what a file may not show for itself."""

import io
from typing import Annotated, Literal

from msgspec import Meta

from schemas.settings.section import Section


class ColumnSettings(Section, frozen=True, kw_only=True):
    """The columns of a table of readings, where their names do not give them away."""

    site: str | None = None
    time: str | Annotated[tuple[str, ...], Meta(min_length=1, max_length=5)] | None = None
    value: str | None = None
    exposure: str | None = None
    id: str | None = None


class FileSettings(Section, frozen=True, kw_only=True):
    """What a file may not show for itself."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: tuple[str | float, ...] = ()
    columns: ColumnSettings = ColumnSettings()
    headings: Literal["site", "date", "month", "day", "hour"] | None = None
    stamps: Literal["start", "end"] | None = None
    drop: dict[str, tuple[str | float, ...]] = {}  # noqa: RUF012 (msgspec copies it)
    trust: tuple[str, ...] = ()
    only: str | None = None
    site_id: str | None = None
    crs: str | int | None = None

    def __post_init__(self) -> None:
        try:
            io.TextIOWrapper(io.BytesIO(b"site"), self.encoding or "utf-8", "replace").read()
        except (LookupError, ValueError):
            raise ValueError(
                f'encoding: {self.encoding!r} is unknown; name a code page, such as "cp1252"'
            ) from None
