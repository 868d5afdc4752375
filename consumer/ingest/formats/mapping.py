"""From one message to its readings, by the paths in `[input]`."""

import re
from collections.abc import Callable, Container, Sequence
from fnmatch import translate
from typing import Any

from consumer.ingest.formats import format_of
from consumer.ingest.formats.paths import finder, steps_of
from consumer.ingest.formats.payload import check_count, key_as_text
from consumer.ingest.gaps import GapMarks
from consumer.ingest.measures import Measures, covariate, identity, is_limit, number
from consumer.ingest.placing import Placer
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from consumer.ingest.times import Times
from schemas.limits import ID_CHARACTERS
from schemas.messages.reading import Decoded, Reading, Reason, Rejection, Skipped
from schemas.network import Network
from schemas.settings import Settings
from schemas.settings.input import KAFKA_KEY, KAFKA_TIMESTAMP, Paths, each_path
from schemas.wording import listed, shown

UNRELATED = Skipped("input.where")
MISSING_VALUE, MISSING_EXPOSURE = Skipped("missing value"), Skipped("missing exposure")
_AXES: dict[str, Paths] = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "longitude"),
    "x": "x",
    "y": "y",
}
_PLACE = object()
"""The key, which no message can hold, of a reading's place among others with the same id."""


def matcher(wanted: Sequence[object]) -> Callable[[object], bool]:
    """Whether a field is one of `wanted`, compared as text in which `*` stands for anything."""
    patterns = (translate(re.sub(r"([?[])", r"[\1]", _as_text(each))) for each in wanted)
    match = re.compile("|".join(patterns)).match
    return lambda field: field is not None and match(_as_text(field)) is not None


def _as_text(field: object) -> str:
    return field[: 4 * ID_CHARACTERS] if type(field) is str else shown(field)


class Mapping:
    """Reads maps that have already been parsed."""

    def __init__(self, network: Network, gaps: Container[str] = ()) -> None:
        """`gaps` is for files: the roles, of value and exposure, in which null or NA is a gap."""
        settings = network.settings.input
        self.sites, self.times = SiteIndex(network), Times(network.settings)
        self._measures = Measures(network)
        self._gaps, self._marks = gaps, GapMarks(settings.files)
        self._paths = paths = _paths_of(network.settings)
        self._placer = Placer(network, self.sites) if network.settings.discovery.enabled else None
        axes = self._placer.axes if self._placer else ()
        paths |= {axis: each_path(getattr(settings, axis) or _AXES[axis]) for axis in axes}
        self._axes = [finder(paths[axis]) for axis in axes]
        self._is_one_event = settings.kind == "event" and settings.value is None
        self._site, self._value = finder(paths["site"]), finder(paths["value"])
        self._time = finder([path for path in paths["time"] if path != KAFKA_TIMESTAMP])
        self._stamped = KAFKA_TIMESTAMP in paths["time"]
        self._exposure, self._id = finder(paths["exposure"]), finder(paths["id"])
        varying = {
            name: each_path(settings.varying.get(name, name))
            for name in network.settings.model.varying
        }
        self._varying = [(name, finder(where)) for name, where in varying.items()]
        conditions = dict(settings.conditions())
        self._where = [(finder([path]), matcher(wanted)) for path, wanted in conditions.items()]
        self._batch = finder([settings.readings]) if settings.readings else None

        used = [*conditions, *(p for each in (*paths.values(), *varying.values()) for p in each)]
        self._uses_key = KAFKA_KEY in used
        self._inherited = {*used, *(steps_of(path)[0] for path in used)}

    def readings(
        self, messages: list[Any], key: bytes | None, timestamp: float | None
    ) -> list[Decoded]:
        """One result for each reading in a record's messages. Raises Refusal."""
        if self._batch is not None:
            messages = self._unbatched(messages, self._batch)
        check_count(len(messages))
        key_text = key_as_text(key) if self._uses_key else None
        results: list[Decoded] = []
        for place, item in enumerate(messages):
            if type(item) is dict:
                if self._uses_key:
                    item[KAFKA_KEY] = key_text
                    if len(messages) > 1 and self._paths["id"] == (KAFKA_KEY,):
                        item[_PLACE] = place
                try:
                    result = self._read(item, timestamp)
                except Refusal as refusal:
                    result = refusal.rejection
                results.append(self._blamed(result, item) if type(result) is Rejection else result)
            elif isinstance(item, Rejection | Skipped):
                results.append(item)
            else:
                detail = f"a reading is a map, not {shown(item)}"
                results.append(Rejection(Reason.UNDECODABLE, detail))
        return results

    def _blamed(self, rejection: Rejection, item: dict[Any, Any]) -> Rejection:
        """The rejection with its site, so that one sensor's flood can be told from many's."""
        try:
            site = self.sites.find(self._site(item))
        except Refusal:
            return rejection
        return Rejection(rejection.reason, rejection.detail, site)

    def _unbatched(self, messages: list[Any], find: Callable[[Any], Any]) -> list[Any]:
        items: list[Any] = []
        for message in messages:
            batch = find(message) if type(message) is dict else None
            if not isinstance(batch, list | dict):
                items.append(message)
                continue
            check_count(len(items) + len(batch))
            if isinstance(batch, dict):
                batch = [
                    {"key": name} | (entry if type(entry) is dict else {"value": entry})
                    for name, entry in batch.items()
                ]
            shared = {name: message[name] for name in self._inherited if name in message}
            shared_id = self._id(shared)
            for place, item in enumerate(batch):
                if type(item) is dict:
                    own_id, item = self._id(item), shared | item
                    if own_id is None and shared_id is not None:
                        # Under the batch's one id, its readings would be each other's duplicates.
                        item[_PLACE] = place
                items.append(item)
        return items

    def _read(self, item: dict[Any, Any], timestamp: float | None) -> Decoded:
        for find, matches in self._where:
            if not matches(find(item)):
                return UNRELATED
        name = self._site(item)
        if self._placer is not None:
            reading = self._placer.locate(name, *(find(item) for find in self._axes))
        elif (site := self.sites.find(name)) is not None:
            reading = Reading(site, 0.0, 0.0)
        else:
            return self._absent("site", item) if name is None else self.sites.unknown(name)
        value = 1.0 if self._is_one_event else self._value(item)
        if self._gaps and self._is_gap("value", value, item):
            return MISSING_VALUE
        if value is None or value == "":
            return self._absent("value", item)
        when = self._time(item)
        if when is not None and when != "":
            reading.time = self.times.read(when)
        elif self._stamped and timestamp is not None:
            reading.time = timestamp
        else:
            return self._absent("time", item)
        exposure = self._exposure(item)
        if self._gaps and self._is_gap("exposure", exposure, item):
            return MISSING_EXPOSURE
        if is_limit(value):
            reading.below, value = True, self._measures.limit(str(value))
        reading.value, reading.exposure = self._measures.measure(
            reading.site,
            number(value, "value"),
            None if exposure is None else self._measures.stated(exposure),
        )
        if (given := self._id(item)) is not None:
            reading.id = identity(given)
            if reading.id and _PLACE in item:
                reading.id = identity(f"{reading.id}#{item[_PLACE]}")
        if self._varying:
            reading.varying = tuple(_covariate(find(item), name) for name, find in self._varying)
        return reading

    def _is_gap(self, role: str, field: object, item: dict[Any, Any]) -> bool:
        stated = field is not None or any(path in item for path in self._paths[role])
        return stated and role in self._gaps and self._marks.include(field)

    def _absent(self, role: str, item: dict[Any, Any]) -> Rejection:
        keys = (key for key in item if key != KAFKA_KEY and key is not _PLACE)
        return Rejection(
            Reason.MISSING_FIELD,
            f"there is no {role} at {listed(self._paths[role])} (input.{role}); "
            f"the message has {listed(keys, 8) or 'nothing'}",
        )


def _paths_of(settings: Settings) -> dict[str, tuple[str, ...]]:
    defaults = {"value": "value", "exposure": "exposure", **format_of(settings).paths}
    if settings.input.site is not None:
        # In other people's messages `id` is as likely to be the device's as the reading's.
        defaults.pop("id", None)
    return {
        role: each_path(getattr(settings.input, role) or defaults.get(role))
        for role in ("site", "time", "value", "exposure", "id")
    }


def _covariate(field: object, name: str) -> float | None:
    return None if field is None or field == "" else covariate(number(field, name), name)
