"""Puts in a network's catalogue the schemas that a batch of records names, before it is decoded.

While the registry is down, a schema that is not yet known means a wait. So that no one producer can
keep a network waiting, three things are rejections instead: an id that the registry does not have,
one that it cannot serve though it serves others, and the rest of a flood of unknown ids.
"""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import islice
from math import inf
from typing import Protocol, TypeVar

from consumer.connections.registry import (
    LAST_ID,
    PREFIX,
    Registry,
    RegistryDownError,
    required_registry,
)
from consumer.ingest.formats import format_of
from consumer.ingest.formats.framed import FRAME_BYTES, SCHEMAS_KEPT, FramedFormat, schema_id
from consumer.ingest.formats.payload import GZIP
from schemas.catalogue import RegisteredSchema
from schemas.messages.reading import Reason, Rejection
from schemas.network import Network

MISSES_IN_BATCH = 16
PATIENCE_SECONDS = 60.0
"""How long the registry may fail for one id alone, before that id's messages are rejected."""
_REMEMBERED = 10_000
_BATCH = 2000


class Record(Protocol):
    key: bytes | None
    value: bytes | None


Read = TypeVar("Read", bound=Record)


def needs_registry(network: Network) -> bool:
    """Whether its messages name schemas that only a registry has."""
    is_framed = issubclass(format_of(network.settings), FramedFormat)
    return is_framed and network.settings.input.schema is None


def probe_registry(network: Network) -> list[str]:
    """A sentence for `fieldwatch check`, if there is anything to say. Raises UserError."""
    if registry := Registry.from_environment():
        # Only the registry itself, at the right path and with a login, says that it lacks an id.
        registry.schema(LAST_ID)
        return [f"{registry.name.replace('the', 'The', 1)} answers"]
    return [f"The schema registry was not checked: {PREFIX} is not set"] * needs_registry(network)


class SchemaSupply:
    """It does nothing for a network that needs no registry."""

    def __init__(
        self,
        network: Network,
        registry: Registry | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Raises UserError."""
        settings = network.settings.input
        self._registry, self._clock = None, clock
        if needs_registry(network):
            purpose = f'{network.path}: input.format = "{settings.format}"'
            self._registry = registry or required_registry(purpose)
        self._held, self._uses_key = network.catalogue.registered, settings.uses_key
        self._missed: set[int] = set()
        self._failing_since: dict[int, float] = {}
        self._given_up_at: dict[int, float] = {}

    def fetch(self, records: Sequence[Record], misses: int = MISSES_IN_BATCH) -> None:
        """Stops asking after so many `misses`. On RegistryDownError, call it again later."""
        if self._registry is None:
            return
        counts, held = self._ids_in(records), self._held
        self._forget(but=counts)
        failure = None
        for number in self._likeliest_first({n: counts[n] for n in counts.keys() - held.keys()}):
            if misses <= 0:
                detail = f"schema {number} was not looked up, amid a flood of unknown ids"
                held[number] = Rejection(Reason.UNKNOWN_SCHEMA, detail)
                continue
            try:
                held[number] = self._registry.schema(number)
                self._failing_since.pop(number, None)
                self._given_up_at.pop(number, None)
            except RegistryDownError as error:
                if not self._gives_up(self._registry, number, error):
                    failure = error
            if number not in held or _is_miss(held[number]):
                misses -= 0 < number <= LAST_ID
                self._missed.add(number)
        if failure:
            raise failure

    def along(self, records: Iterable[Read]) -> Iterator[Read]:
        """Records that were read before, each once its schema is here, however many are unknown."""
        remaining = iter(records)
        while batch := list(islice(remaining, _BATCH)):
            self.fetch(batch, misses=2 * len(batch))
            yield from batch

    def _ids_in(self, records: Sequence[Record]) -> Counter[int]:
        counts = _counted([record.value for record in records])
        if self._uses_key:
            counts += _counted([record.key for record in records])
        return counts

    def _forget(self, but: Container[int]) -> None:
        """An unknown id is asked about anew in each batch, since it may be the next given out."""
        crowded, now = len(self._held) > SCHEMAS_KEPT, self._clock()
        for number, schema in list(self._held.items()):
            is_resting = now < self._given_up_at.get(number, -inf) + PATIENCE_SECONDS
            if (_is_miss(schema) and not is_resting) or (crowded and number not in but):
                del self._held[number]
        if len(self._missed) > _REMEMBERED:
            self._missed.clear()

    def _known(self) -> list[int]:
        return [n for n, schema in self._held.items() if isinstance(schema, RegisteredSchema)]

    def _likeliest_first(self, counts: dict[int, int]) -> list[int]:
        """A real id is on many records, or near the newest known, as ids are given out in turn."""
        newest = max(self._known(), default=0) if counts else 0
        near = sorted(counts, key=lambda n: (n in self._missed, abs(n - newest)))
        common = sorted(near, key=lambda n: -counts[n])
        return list(dict.fromkeys(n for pair in zip(near, common, strict=True) for n in pair))

    def _gives_up(self, registry: Registry, number: int, error: RegistryDownError) -> bool:
        """Whether the fault lies with this one id. Raises RegistryDownError if all fail."""
        known = self._known()
        try:
            registry.schema(known[0] if known else LAST_ID)
        except RegistryDownError:
            self._failing_since.clear()
            raise
        now = self._clock()
        waited = now - self._failing_since.setdefault(number, now) >= PATIENCE_SECONDS
        is_not_ours = error.status == 403 and known
        if not (is_not_ours or number in self._given_up_at or (waited and error.status != 429)):
            return False
        self._given_up_at[number] = now
        cause = f"HTTP {error.status}" if error.status else "no answer"
        detail = f"the registry serves others, but not schema {number} ({cause})"
        self._held[number] = Rejection(Reason.UNKNOWN_SCHEMA, detail)
        return True


def _counted(values: list[bytes | None]) -> Counter[int]:
    """How many values name each id. Most start alike, so each start is looked at once."""
    starts = Counter([value[:FRAME_BYTES] for value in values if value])
    if any(start.startswith(GZIP) for start in starts):
        starts = Counter(filter(None, values))
    counts = Counter[int]()
    for start, count in starts.items():
        if (number := schema_id(start)) is not None:
            counts[number] += count
    return counts


def _is_miss(schema: RegisteredSchema | Rejection) -> bool:
    return isinstance(schema, Rejection) and schema.reason is Reason.UNKNOWN_SCHEMA
