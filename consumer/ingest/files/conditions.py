"""The rows of a table that `input.where` and `input.files.drop` leave out."""

from difflib import get_close_matches

from consumer.ingest.files.columns import ColumnRoles
from consumer.ingest.files.table import Table, column_key
from consumer.ingest.formats.mapping import UNRELATED, matcher
from consumer.ingest.formats.paths import steps_of
from consumer.ingest.gaps import folded
from schemas.messages.reading import Skipped
from schemas.settings.input import InputSettings
from schemas.wording import shown

_FLAGGED = Skipped("input.files.drop")


class Conditions:
    """False if there are none. Raises UserError for one whose column seems to be misspelt."""

    def __init__(self, table: Table, roles: ColumnRoles, settings: InputSettings) -> None:
        used = {*roles.time, roles.site, roles.value, roles.exposure, roles.id, *roles.wide}
        self._table = table
        self._spare = [column for column in range(len(table.header)) if column not in used]
        self._where = [
            (column, matcher(wanted))
            for path, wanted in settings.conditions()
            if (column := self._column("input.where", path, wanted)) is not None
        ]
        self._drop = [
            (column, {folded(each if isinstance(each, str) else shown(each)) for each in flags})
            for name, flags in settings.files.drop.items()
            if (column := self._column("input.files.drop", name, [])) is not None
        ]
        self.columns = [column for column, _ in (*self._where, *self._drop)]
        self.selecting = [column for column, _ in self._where]

    def __bool__(self) -> bool:
        return bool(self.columns)

    def unwanted(self, cells: list[str]) -> Skipped | None:
        """Why a row is left out, if it is."""
        for column, fits in self._where:
            if not fits(cells[column].strip() or None):
                return UNRELATED
        for column, flags in self._drop:
            if folded(cells[column]) in flags:
                return _FLAGGED
        return None

    def _column(self, key: str, path: str, wanted: list[object]) -> int | None:
        """A file may lack the column, since `where` is for messages too."""
        table, name = self._table, steps_of(path)[-1]
        if (column := table.column([path, name])) is not None:
            return column
        fits = matcher(wanted) if wanted and "*" not in wanted else lambda _: False
        meant = [c for c in self._spare if any(fits(row[c].strip()) for row in table.sample)]
        keys = {column_key(table.header[column]): column for column in self._spare}
        meant = [keys[key] for key in get_close_matches(column_key(name), keys, 1, 0.75)] or meant
        # If every row would have passed, the slip does no harm.
        if meant and not all(fits(row[meant[0]].strip()) for row in table.sample):
            problem = f"{key} names the column {shown(path)}, which the file lacks"
            raise table.error(f"{problem}; did you mean {shown(table.header[meant[0]])}?")
        return None
