"""How a table was read: in words for the user, and as the settings that would read it so again."""

from collections.abc import Iterator
from typing import NamedTuple

from consumer.ingest.files.rows import Rows
from consumer.ingest.files.table import find_column
from schemas.settings import Settings
from schemas.wording import counted, listed, shown

_ORDERS = {"dmy": "day first", "mdy": "month first"}


class Layout(NamedTuple):
    """Tables that were read alike have equal `lines`."""

    lines: tuple[str, ...]
    settings: dict[str, object]
    """By dotted key. What the table gave no sign of is left out."""


def unused_columns(rows: Rows, settings: Settings) -> list[int]:
    """The columns that play no part in the readings. A column of flags is one of them."""
    roles, header = rows.columns, rows.table.header
    used = {*roles.time, roles.site, roles.value, roles.exposure, roles.id, *roles.varying}
    used |= {*roles.wide, *rows.conditions.selecting}
    if roles.axes and settings.discovery.enabled:
        used |= set(find_column(header, roles.axes.names))
    return [column for column, name in enumerate(header) if name and column not in used]


def layout_of(rows: Rows, settings: Settings) -> Layout:
    """Call it once the rows have been read, since the last of them may settle a guess."""
    roles, header, times = rows.columns, rows.table.header, rows.times
    found: dict[str, object] = {}
    for role in ("site", "value", "exposure", "id"):
        if (column := getattr(roles, role)) is not None and _finds(header, column):
            found[f"input.files.columns.{role}"] = header[column]
    if all(_finds(header, column) for column in roles.time):
        names = [header[column] for column in roles.time]
        found["input.files.columns.time"] = names if len(names) > 1 else names[0]
    found["input.files.headings"] = "site" if roles.wide else rows.headings
    found["input.files.stamps"] = times.stamps
    found["input.date_order"] = times.order
    found["input.files.decimal"] = rows.numbers.decided
    lines = tuple(f"{role + ':':9} {text}" for role, text in _roles(rows, settings))
    return Layout(lines, {key: value for key, value in found.items() if value is not None})


def _finds(header: list[str], column: int) -> bool:
    return find_column(header, [header[column]])[:1] == [column]


def _roles(rows: Rows, settings: Settings) -> Iterator[tuple[str, str]]:
    roles, header, times = rows.columns, rows.table.header, rows.times
    if roles.wide:
        yield "site", f"the headings of {counted(len(roles.wide), 'column')}"
    elif roles.site is not None:
        yield "site", shown(header[roles.site])
    parts = [shown(header[column]) for column in roles.time]
    if rows.headings:
        made = len(header) - 1 - header[::-1].index(rows.headings)
        said = f"the {rows.headings}s in the headings"
        parts = [said if c == made else part for c, part in zip(roles.time, parts, strict=True)]
    notes = [times.form, _ORDERS.get(times.order or ""), times.zone and f"in {times.zone}"]
    notes.append("each is the end of its interval" if times.stamps == "end" else None)
    yield "time", "; ".join(filter(None, [" with ".join(parts), *notes]))
    if roles.wide or rows.headings:
        yield "value", "the cells under those headings"
    else:
        yield "value", "one event a row" if roles.value is None else shown(header[roles.value])
    others = ("exposure", roles.exposure), ("id", roles.id)
    for role, column in (*others, *zip(settings.model.varying, roles.varying, strict=True)):
        if column is not None:
            yield role, shown(header[column])
    if roles.axes and settings.discovery.enabled:
        yield "place", listed(roles.axes.names)
    if rows.conditions:
        yield "rows by", listed(header[column] for column in rows.conditions.columns)
    if unused := [c for c in unused_columns(rows, settings) if c not in rows.conditions.columns]:
        yield "not used", listed((header[column] for column in unused), 40)
