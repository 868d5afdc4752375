"""Proposes the paths of `[input]`, from what the fields of some messages are called and hold.

A doubt that could give wrong sums is not guessed at. It is an error that names the setting.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from consumer.ingest.draft.document import Choice, Choices
from consumer.ingest.files.columns import VALUE_NAMES
from consumer.ingest.files.sites import SITE_NAMES
from consumer.ingest.files.table import column_key
from consumer.ingest.files.time_columns import TIME_NAMES
from consumer.ingest.formats.mapping import matcher
from consumer.ingest.formats.paths import finder, steps_of
from consumer.ingest.measures import number
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import loosely
from consumer.ingest.times import Times
from consumer.ingest.topic.sample import Message
from schemas.errors import UserError
from schemas.settings import Settings
from schemas.settings.input import KAFKA_KEY, KAFKA_TIMESTAMP, each_path
from schemas.wording import listed, shown

ROLES = ("site", "time", "value", "exposure", "id", "lat", "lon", "x", "y")
_NAMES = {
    "site": SITE_NAMES,
    "time": TIME_NAMES,
    "value": tuple(name for name in VALUE_NAMES if name != "y"),
    "exposure": ("exposure", "trials"),
    "id": ("reading id", "message id", "uuid"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "longitude"),
    "x": ("x",),
    "y": ("y",),
    "quantity": ("name", "n", "metric", "measurement", "parameter", "quantity", "type", "unit"),
}
_MOST = 0.9
_MOST_QUANTITIES, _MOST_ROWS, _MOST_PATHS = 20, 50_000, 1000
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800


class Proposal:
    """What the user has set in `settings` stands. `ids` are the sites', if known."""

    def __init__(
        self, topic: str, messages: list[Message], ids: Collection[str], settings: Settings
    ) -> None:
        """Raises UserError."""
        self._topic, self._given, self._ids = topic, settings.input, set(map(loosely, ids))
        self._times = Times(settings, lambda _, shows: "mdy" if shows == "mdy" else "dmy")
        self.choices: Choices = {}
        stated = {role: each_path(getattr(self._given, role)) for role in ROLES}
        self.paths = {role: paths for role, paths in stated.items() if paths}
        self._where = dict(self._given.conditions())
        self._rows = self._unbatched(messages)[-_MOST_ROWS:]
        self._changes()
        self._keep(self._rows)
        self._site()
        self._time()
        self._others()
        self._value()
        self._one_quantity()

    def readings(self) -> list[Message]:
        """Each row's fields, under the names of a plain reading's."""
        fields = {role: finder(paths) for role, paths in self.paths.items()}
        return [{role: find(row) for role, find in fields.items()} for row in self._rows]

    def left_out(self) -> list[str]:
        """The paths that are not used."""
        used = {KAFKA_KEY, KAFKA_TIMESTAMP, *self._where}.union(*self.paths.values())
        return [path for path in self._columns if path not in used]

    def _unbatched(self, messages: list[Message]) -> list[Message]:
        """A batch is a list of maps that have values, or a map whose keys are sites."""
        if (path := self._given.readings) is None:
            found = Counter(p for each in messages for p in self._batches(each, ""))
            if not found or 2 * found.most_common(1)[0][1] < len(messages):
                return messages
            path = found.most_common(1)[0][0]
            self.choices["input.readings"] = Choice(path, "A message has its readings here.")
        rows, find = [], finder([path])
        for message in messages:
            if type(batch := find(message)) is dict:
                pairs = ((k, v if type(v) is dict else {"value": v}) for k, v in batch.items())
                batch = [{"key": key} | entry for key, entry in pairs]
            around = _without(message, steps_of(path))
            entries = [e for e in batch if type(e) is dict] if type(batch) is list else [message]
            rows += [around | entry for entry in entries]
        return rows

    def _batches(self, node: Message, at: str) -> Iterator[str]:
        for name, each in node.items():
            if type(each) is list and each and type(each[0]) is dict and name != "fields":
                inner = dict(_leaves(each[0], ""))
                if self._named("value", inner) or any(map(self._is_site, inner.values())):
                    yield f"{at}{name}"
            elif type(each) is dict and name != "schema":
                if each and 2 * sum(map(self._is_site, each)) > len(each):
                    yield f"{at}{name}"
                yield from self._batches(each, f"{at}{name}.")

    def _changes(self) -> None:
        """Debezium sends each update of a row too, which would count its reading again."""
        for at in ("", "payload."):
            op, after = finder([f"{at}op"]), finder([f"{at}after"])
            if not self._where and any(op(row) in ("c", "r") and after(row) for row in self._rows):
                self._select(f"{at}op", ["c", "r"], "New rows only, and not their updates.")

    def _select(self, path: str, wanted: list[str], why: str) -> None:
        self._where[path] = wanted
        where = {path: each if len(each) > 1 else each[0] for path, each in self._where.items()}
        self.choices["input.where"] = Choice(where, why)

    def _keep(self, rows: list[Message]) -> None:
        """Take the rows that `where` allows, and gather their fields by path."""
        tests = [(finder([path]), matcher(wanted)) for path, wanted in self._where.items()]
        self._rows = [row for row in rows if all(fits(find(row)) for find, fits in tests)]
        if not self._rows:
            raise UserError(f"input.where leaves none of the latest messages of {self._topic}")
        self._columns: dict[str, dict[int, Any]] = defaultdict(dict)
        for place, row in enumerate(self._rows):
            for path, each in _leaves(row, ""):
                if path in self._columns or len(self._columns) < _MOST_PATHS:
                    self._columns[path][place] = each

    def _site(self) -> None:
        if "site" in self.paths or (self._given.kind == "event" and not self._ids):
            return
        named = self._named("site", self._columns)
        found, why = named or [KAFKA_KEY] * (KAFKA_KEY in self._columns), "By its name."
        if self._ids:
            shares = {p: self._share(p, self._is_site) for p in (*named, *self._columns)}
            # A count may equal a site's number by chance, and a key may not always be set.
            found = [p for p in shares if shares[p] > (0 if p in named else 0.5)]
            found.sort(key=lambda path: (shares[path] < _MOST, path == KAFKA_KEY))
            why = "It has the ids of the sites file."
        if not found:
            raise self._doubt("site", "no field has the sites' ids", self.left_out())
        self._choose("site", found[0], why)

    def _time(self) -> None:
        if "time" in self.paths:
            return
        found = [p for p in self.left_out() if self._share(p, self._is_time) >= _MOST]
        found = [path for path in found if len(self._columns[path]) > len(self._rows) / 2]
        # A date that never changes at a site, such as when it was installed, is not a reading's.
        changing = [path for path in found if self._variety(path, "site") > 1]
        if named := self._named("time", found):
            self._choose("time", named[0], "By its name.")
        elif len(changing) > 1:
            raise self._doubt("time", "several fields have times", changing)
        elif changing:
            self._choose("time", changing[0], "The one time that changes.")
        else:
            self._choose("time", KAFKA_TIMESTAMP, "No field has a time, so this is the record's.")

    def _others(self) -> None:
        """The fields that are taken only if they have the usual names."""
        on_globe = "lat" in self.paths or self._named("lat", self.left_out())
        for role in ("exposure", "id", *(("lat", "lon") if on_globe else ("x", "y"))):
            if role not in self.paths and (found := self._named(role, self.left_out())):
                self._choose(role, found[0], "")
        if "id" in self.left_out() and len(self._distinct("id")) > _MOST * len(self._rows):
            self._choose("id", "id", "It differs in nearly every reading, so a repeat is dropped.")

    def _value(self) -> None:
        if "value" not in self.paths and self._given.kind != "event":
            numbers = [
                path
                for path in self.left_out()
                if self._share(path, _is_number) >= _MOST > self._share(path, self._is_time)
            ]
            named = self._named("value", numbers)
            found = named or [path for path in numbers if len(self._distinct(path)) > 1]
            if len(found) != 1:
                cause = "several fields have numbers" if found else "no field has numbers"
                event = ", or input.kind=event if each message is one event" * (not found)
                raise self._doubt("value", cause, found or self.left_out(), event)
            self._choose("value", found[0], "By its name." if named else "The one number.")
        paths = self.paths.get("value", ())
        having = len(self._columns.get(paths[0], ())) if len(paths) == 1 else 0
        if not self._given.where and 0 < having < _MOST * len(self._rows):
            self._select(paths[0], ["*"], "Other messages share the topic, and are skipped.")
            self._keep(self._rows)

    def _one_quantity(self) -> None:
        """Refuse to add up what a field says are different things, such as `pm25` and `volts`."""
        named = self._named("quantity", self.left_out())
        for path in self.left_out():
            kinds, alike = self._distinct(path), ("site",) if path in named else ("site", "time")
            is_label = len(kinds) <= _MOST_QUANTITIES and self._share(path, _is_number) < _MOST
            if is_label and self._variety(path, *alike) > 1.25:
                raise UserError(
                    f"{self._topic}: a site's messages differ in {shown(path)}, which is "
                    f"{listed(kinds, 6)}, and would be added up; choose with "
                    """--set 'input.where={ "PATH" = "VALUE" }', or with "*" for all"""
                )

    def _variety(self, path: str, *roles: str) -> float:
        """How many values a path has, on average, among rows that agree in `roles`."""
        fields, column = [finder(self.paths.get(role, ())) for role in roles], self._columns[path]
        groups = [repr([find(self._rows[place]) for find in fields]) for place in column]
        return len(set(zip(groups, map(repr, column.values()), strict=True))) / len(set(groups))

    def _choose(self, role: str, path: str, why: str) -> None:
        self.paths[role] = (path,)
        self.choices[f"input.{role}"] = Choice(path, why)

    def _doubt(self, role: str, cause: str, paths: Sequence[str], more: str = "") -> UserError:
        return UserError(
            f"{self._topic}: {cause}; of {listed(paths) or 'none'}, "
            f"name one with --set input.{role}=PATH{more}"
        )

    def _named(self, role: str, paths: Collection[str]) -> list[str]:
        """The paths that end in a usual name for `role`, as `device.id` does. Likeliest first."""
        ends = {p: {column_key("".join(steps_of(p)[-n:])) for n in (1, 2)} for p in paths}
        names = map(column_key, _NAMES[role])
        return list(dict.fromkeys(p for name in names for p in paths if name in ends[p]))

    def _distinct(self, path: str) -> list[Any]:
        return list({repr(each): each for each in self._columns[path].values()}.values())

    def _share(self, path: str, test: Any) -> float:
        """Of the latest values at a path, those that pass a test."""
        latest = list(self._columns[path].values())[-500:]
        return float(sum(map(test, latest)) / len(latest))

    def _is_site(self, field: object) -> bool:
        text = field if type(field) is str else shown(field)
        return type(field) in (str, int) and loosely(text) in self._ids

    def _is_time(self, field: object) -> bool:
        """A number is one only in this century, or any count would be."""
        with suppress(Refusal):
            return _YEAR_2000 < self._times.read(field) < _YEAR_2100 or not _is_number(field)
        return False


def _is_number(field: object) -> bool:
    with suppress(Refusal):
        return type(field) is not bool and math.isfinite(number(field, ""))
    return False


def _without(node: Any, steps: list[str]) -> Any:
    """A message less the field at the end of a path."""
    if type(node) is not dict:
        return node
    return {
        name: _without(each, steps[1:]) if name == steps[0] else each
        for name, each in node.items()
        if [name] != steps
    }


def _leaves(node: Message, at: str) -> Iterator[tuple[str, Any]]:
    """Each field that has a value, with its path. Of a list, only the first item is looked at."""
    envelope = ("before", "source", "ts_ms", "ts_us", "ts_ns") if "after" in node else ()
    for name, each in node.items():
        if name in envelope or (name == "schema" and "payload" in node) or type(name) is not str:
            continue
        if type(each) is list:
            name, each = f"{name}[0]", each[0] if each and type(each[0]) is not list else None
        if type(each) is dict and each.keys() != {"scale", "value"}:
            yield from _leaves(each, f"{at}{name}.")
        elif each is not None and each != "":
            yield f"{at}{name}", each
