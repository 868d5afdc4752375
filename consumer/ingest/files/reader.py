"""The readings in one file or in many, with how each was read and what is doubtful about them."""

import logging
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import cache

from consumer.ingest.files.audit import Audit, Doubt
from consumer.ingest.files.formats import message_format
from consumer.ingest.files.layout import layout_of
from consumer.ingest.files.parts import chosen
from consumer.ingest.files.rows import Rows, Shared
from consumer.ingest.files.table import NoSuchTable
from consumer.ingest.files.text import InputFile
from consumer.ingest.left_out import LINES_A_FILE
from schemas.errors import UserError
from schemas.messages.reading import Decoded
from schemas.network import Network
from schemas.wording import counted

log = logging.getLogger(__name__)


class FileReader:
    """Iterate over it once. The lines of each file count on from a multiple of LINES_A_FILE."""

    def __init__(self, parts: list[InputFile], network: Network) -> None:
        self._network = network
        if len(parts) > 1:
            own = {path.resolve() for path in network.files}
            parts = [part for part in parts if part.path.resolve() not in own] or parts
        self.parts = chosen(parts, network.settings.input.files.only)
        self.labels = [part.label for part in self.parts]
        self.name = (
            self.parts[0].name
            if len(self.parts) == 1
            else f"the set of {counted(len(self.parts), 'file')}"
        )
        self.passed_over: list[UserError] = []
        """Why each of several files gave no readings."""
        self.layouts: dict[tuple[str, ...], list[str]] = {}
        """Each way in which tables were read, in words, with their names."""
        self._guesses: dict[str, list[object]] = {}
        self._shared = Shared(network, cache(self._order_of_any))
        self._audit = Audit(network, len(self.parts))

    def __iter__(self) -> Generator[tuple[int, Decoded], None, None]:
        """Raises UserError."""
        for number, rows in self._sources():
            part, first = self.parts[number], number * LINES_A_FILE
            if isinstance(rows, Rows):
                results = self._audit.watch(iter(rows), part.label, rows)
            else:
                results = self._audit.watch(rows, part.label, None)
            try:
                yield from ((first + line, each) for line, each in results) if first else results
            finally:
                # Also when the caller has seen enough.
                results.close()
                if isinstance(rows, Rows):
                    self._note_layout(rows, part.label)

    def guesses(self) -> dict[str, object]:
        """The settings that would read the tables in the same way again, where they agree."""
        tables = sum(map(len, self.layouts.values()))
        return {
            key: values[0]
            for key, values in self._guesses.items()
            if all(value == values[0] for value in values)
            and (len(values) == tables or not key.startswith(("input.files.c", "input.files.h")))
        }

    def doubts(self) -> list[Doubt]:
        """What may have been misread."""
        return self._audit.doubts()

    def warn(self) -> None:
        """Log the files that were passed over, and the doubts."""
        for error in self.passed_over:
            log.warning(f"no readings were taken from {error}")
        for doubt in self.doubts():
            log.warning(f"{self.name}: {doubt}")

    def _sources(self) -> Iterator[tuple[int, Rows | Iterator[tuple[int, Decoded]]]]:
        lists_of_sites, found = [], False
        for number, part in enumerate(self.parts):
            try:
                if entry := message_format(part, self._network):
                    found = True
                    yield number, entry.read(part, self._network)
                    continue
                rows = Rows(part, self._shared)
            except NoSuchTable as error:
                self.passed_over.append(error)
                continue
            if len(self.parts) > 1 and _lists_sites(rows):
                lists_of_sites.append(number)
            else:
                found = True
                yield number, rows
        for number in lists_of_sites:
            if found:
                self.passed_over.append(UserError(f"{self.parts[number].name}: it lists sites"))
            else:
                yield number, Rows(self.parts[number], self._shared)
        if not found and not lists_of_sites:
            sizes = [part.size for part in self.parts]
            raise self.passed_over[sizes.index(max(sizes))]

    def _note_layout(self, rows: Rows, label: str) -> None:
        layout = layout_of(rows, self._network.settings)
        self.layouts.setdefault(layout.lines, []).append(label)
        for key, value in layout.settings.items():
            self._guesses.setdefault(key, []).append(value)

    def _order_of_any(self) -> str | None:
        """One day's file may not show whether its date is day first, when another day's does."""
        for part in self.parts if len(self.parts) > 1 else ():
            with suppress(UserError):
                is_table = not message_format(part, self._network)
                if is_table and (order := Rows(part, self._shared).times.order_in_file()):
                    return order
        return None


def _lists_sites(rows: Rows) -> bool:
    """Whether it has places, one row for each site, and differing dates, such as of opening."""
    roles, sample = rows.columns, rows.table.sample
    if roles.axes is None or roles.site is None:
        return False
    sites = {cells[roles.site] for cells in sample}
    return len(sites) == len(sample) and len({cells[roles.time[0]] for cells in sample}) > 1
