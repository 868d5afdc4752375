"""A tally of the rows of a file that were not used."""

from dataclasses import dataclass, field

from schemas.messages.reading import Rejection, Skipped

LINES_SHOWN = 5


@dataclass
class _Tally:
    count: int = 0
    lines: list[int] = field(default_factory=list)
    more_lines: bool = False
    detail: str = ""


class LeftOut:
    """Counts rows by reason, and keeps the first few line numbers of each."""

    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}

    def add(self, line: int, result: Rejection | Skipped) -> None:
        """Note a row. Rows may come in any order."""
        if isinstance(result, Rejection):
            label, detail = f"rejected ({result.reason})", result.detail
        else:
            label, detail = f"skipped ({result.why})", ""
        tally = self._tallies.setdefault(label, _Tally())
        tally.count += 1
        if not tally.lines or line < tally.lines[0]:
            tally.detail = detail
        lines = sorted({*tally.lines, line})
        tally.lines = lines[:LINES_SHOWN]
        tally.more_lines |= len(lines) > LINES_SHOWN

    def clear(self) -> None:
        """Start again, for a second reading of the file."""
        self._tallies.clear()

    def report(self) -> list[str]:
        """One line for each reason, the commonest first."""
        report = []
        for label, tally in sorted(self._tallies.items(), key=lambda item: -item[1].count):
            several = len(tally.lines) > 1
            lines = ", ".join(map(str, tally.lines)) + (", ..." if tally.more_lines else "")
            text = f"{tally.count:,} {label} at {'lines' if several else 'line'} {lines}"
            if tally.detail:
                text += f"; the first: {tally.detail}" if tally.count > 1 else f": {tally.detail}"
            report.append(text)
        return report
