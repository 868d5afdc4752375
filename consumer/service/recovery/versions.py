"""Which records stand: each period's latest version, less what a rewind has taken back."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from msgspec import Struct

from schemas.errors import UserError
from schemas.messages.codec import decode
from schemas.snapshot import Checkpoint


class Label(Struct):
    """The fields that say which message a record holds. They are quick to read alone."""

    network: str
    step: int
    revision: int | None = None
    part: int | None = None
    parts: int | None = None


def label_of(record: Any, network: str) -> Label | None:
    """None for a record that is not one of the network's messages."""
    with suppress(UserError):
        label = decode(record.value or b"", Label)
        return label if label.network == network else None
    return None


def standing(records: Iterable[Any], kind: str, last: Checkpoint | None) -> Iterator[Any]:
    """The records of the topic that `kind` names in `[topics]`, less those taken back."""
    for record in records:
        label = last and last.rewinds and label_of(record, last.network)
        if not (last and label and last.withdraws(kind, record.offset, label.step)):
            yield record


class Revisions:
    """Where each period's latest revision is. `read` gives the topic's records, and is used twice.

    A revision is always followed by those of all later periods, so the latest are in step order.
    """

    def __init__(self, read: Callable[[], Iterable[Any]], last: Checkpoint) -> None:
        self._read, self._network = read, last.network
        self._offsets: dict[int, list[int]] = {}
        self.steps: list[int] = []
        """The step of each that the topic holds, even of those replaced or taken back."""
        for record in read():
            if (label := label_of(record, last.network)) is None:
                continue
            self.steps += [label.step] * ((label.part or 1) == 1)
            if not last.withdraws("revisions", record.offset, label.step):
                earlier = [] if (label.part or 1) == 1 else self._offsets.get(label.step, [])
                self._offsets[label.step] = [*earlier, record.offset]

    def applied_to(self, estimates: Iterable[Any]) -> Iterator[Any]:
        """The records of the estimates, each period's replaced by those of its latest revision."""
        revised = iter(self._read() if self._offsets else ())
        for record in estimates:
            label = label_of(record, self._network) if self._offsets else None
            if label is None or label.step not in self._offsets:
                yield record
            elif (label.part or 1) == 1:
                for offset in self._offsets[label.step]:
                    found = next((each for each in revised if each.offset >= offset), None)
                    if found is None or found.offset != offset:
                        raise UserError(f"{self._network}: step {label.step}'s revision is gone")
                    yield found
