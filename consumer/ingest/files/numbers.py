"""Numbers in the cells of a table, with either decimal mark."""

import re
from collections.abc import Collection

from consumer.ingest.files.table import Table
from consumer.ingest.gaps import GapMarks, folded
from schemas.limits import ID_CHARACTERS
from schemas.settings.files import FileSettings
from schemas.wording import shown

_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+"
        # Indian grouping, as in 12,34,567.
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


class Numbers:
    """Reads the numbers in `columns`. Those in `counts` are known to be whole."""

    def __init__(
        self,
        table: Table,
        settings: FileSettings,
        columns: Collection[int],
        counts: Collection[int] = (),
    ) -> None:
        self._table, self._columns, self._counts = table, columns, counts
        self._mark: str | None = settings.decimal
        self._gaps = GapMarks(settings)
        self.assumed: str | None = None
        """A cell that was taken for thousands only because counts are whole."""
        self._sure_of_points = settings.decimal == "." or (
            settings.decimal is None and table.delimiter == ","
        )

    def read(self, cell: str, line: int, *, small: bool = False) -> float | None:
        """A cell's number, or None if it is missing. A `small` one is below 1000.

        Raises ValueError, or UserError if the file does not show what its marks mean.
        """
        if len(cell) > ID_CHARACTERS:
            raise ValueError
        text = folded(cell)
        if text in self._gaps.texts:
            return None
        if _EITHER_WAY.fullmatch(text):
            own_mark = small or (text[-4] == "." and self._sure_of_points)
            mark: str | None = text[-4] if own_mark else self._decimal_mark(text, line)
        else:
            mark = _mark_shown(text)
        if mark is None:
            if "_" in text:
                raise ValueError
            number = float(text)
        else:
            number = float(re.sub(rf"[^0-9e+\-{mark}]", "", text).replace(",", "."))
        return None if number in self._gaps.numbers else number

    @property
    def decided(self) -> str | None:
        """The decimal mark, if a number that could be read either way has called for it."""
        return None if self.assumed else self._mark

    def _decimal_mark(self, text: str, line: int) -> str:
        if self._mark is None:
            self._mark = self._search()
        if self._mark is None and text[-4] == "." and self._table.delimiter != ";":
            self._mark = "."
        if self._mark is None:
            raise self._table.error(
                f"{shown(text)} could be thousands or decimals; "
                'set input.files.decimal to the decimal mark, "." or ","',
                line,
            )
        return self._mark

    def _search(self) -> str | None:
        """The decimal mark of the first number that shows one; failing that, of the counts."""
        from_counts, example, plain = None, None, self._table.delimiter == ","
        for _, cells in self._table.rows():
            for column in self._columns:
                cell = cells[column] if column < len(cells) else ""
                if ("." not in cell and "," not in cell) or len(cell) > ID_CHARACTERS:
                    plain = plain or (column in self._counts and cell.strip("0 ").isdigit())
                    continue
                if not _EITHER_WAY.fullmatch(text := folded(cell)):
                    if mark := _mark_shown(text):
                        return mark
                elif column in self._counts and not text.endswith("000"):
                    from_counts, example = "," if text[-4] == "." else ".", example or text
        self.assumed = None if plain else example
        return from_counts


def _mark_shown(text: str) -> str | None:
    """The decimal mark with which `text` is a number, and a point if both will do."""
    if text.isdigit() or not any(map(str.isdigit, text)):
        return None
    return next((mark for mark, number in _SPELLINGS.items() if number.fullmatch(text)), None)
