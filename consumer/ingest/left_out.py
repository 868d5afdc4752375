"""A count of the rows of a file that were not used."""

from collections import Counter
from collections.abc import Sequence

from schemas.errors import UserError
from schemas.messages.reading import Rejection, Skipped
from schemas.wording import one_line

_LINES_SHOWN = 5
LINES_A_FILE = 2**40
"""Where several files are read as one, each one's lines count on from a multiple of this."""


class LeftOut:
    """Counts rows by reason, and keeps the first few line numbers of each."""

    def __init__(self) -> None:
        self.files: Sequence[str] = ()
        """The names of the files that the lines are in."""
        self._counts: Counter[str] = Counter()
        self._first: dict[str, dict[int, str]] = {}
        """For each reason, the detail by line, of one line more than is shown."""

    def add(self, line: int, result: Rejection | Skipped) -> None:
        """Note a row. Rows may come in any order."""
        label, detail = described(result)
        self._counts[label] += 1
        first = self._first.setdefault(label, {})
        first.setdefault(line, detail)
        if len(first) > _LINES_SHOWN + 1:
            del first[max(first)]

    def clear(self) -> None:
        """Start again, for a second reading of the file."""
        self._counts, self._first = Counter(), {}

    def report(self) -> list[str]:
        """One line for each reason, the commonest first."""
        report = []
        for label, count in self._counts.most_common():
            lines = sorted(self._first[label])
            shown = ", ".join(map(self.line, lines[:_LINES_SHOWN])) + ", ..." * (
                len(lines) > _LINES_SHOWN
            )
            where = f"line{'s' if len(lines) > 1 else ''} {shown}"
            if detail := self._first[label][lines[0]]:
                where += f"; the first: {detail}" if count > 1 else f": {detail}"
            report.append(f"{count:,} {label} at {where}")
        return report

    def line(self, line: int) -> str:
        """A line's number, with its file if there are several."""
        file, number = divmod(line, LINES_A_FILE)
        if len(self.files) > 1:
            return f"{number} of {one_line(self.files[file])}"
        return f"{number} of file {file + 1}" if file else str(number)

    def nothing_usable(self, file: object) -> UserError:
        """The error for a file that gave no reading."""
        return UserError("\n".join([f"{file} has no usable reading", *self.report()]))


def described(result: Rejection | Skipped) -> tuple[str, str]:
    """What became of a row, and any detail."""
    if isinstance(result, Rejection):
        return f"rejected ({result.reason})", result.detail
    return f"skipped ({result.why})", ""
