"""Estimates as tidy CSV: one row for each period and site."""

import csv
import io
import re
from typing import TextIO

from msgspec import Struct, structs

from schemas.messages.estimate import Estimate, Forecast, Summary

_GROUPS: dict[str, type[Struct]] = {"state": Summary, "rate": Summary, "forecast": Forecast}
COLUMNS = (
    *("network", "step", "start", "end", "site", "y", "exposure"),
    *(f"{group}_{name}" for group, kind in _GROUPS.items() for name in kind.__struct_fields__),
    "exceedance",
)
_NO_FORECAST = (None,) * len(Forecast.__struct_fields__)
_FORMULA = re.compile(r"(?![+-][0-9.]+\Z)(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
# Spreadsheets in many countries split at these too, which could start a cell in mid-text.
_SPLITS = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_text(cell: str) -> str:
    """A cell that no spreadsheet will run as a formula."""
    # The csv module would leave a lone carriage return unquoted, ending the row.
    cell = _SPLITS.sub("'", cell.replace("\r", "\n"))
    return f"'{cell}" if _FORMULA.match(cell) else cell


def in_utf8(stream: TextIO) -> TextIO:
    """Redirected output is in the locale's code page, which may lack a site's letters."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8", newline="")
    return stream


class TidyWriter:
    """Writes a header, then the rows of each estimate, to a text stream, in UTF-8."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = in_utf8(stream)
        self._rows = csv.writer(stream, lineterminator="\n")
        self._started = False

    def write(self, estimate: Estimate) -> None:
        """Write one period, and flush it for whoever follows the stream."""
        if not self._started:
            self._rows.writerow(COLUMNS)
            self._started = True
        start, end = (
            time.isoformat().replace("+00:00", "Z") for time in (estimate.start, estimate.end)
        )
        period = (as_text(estimate.network), estimate.step, start, end)
        self._rows.writerows(
            (
                *period,
                as_text(site.site),
                site.y,
                site.exposure,
                *structs.astuple(site.state),
                *structs.astuple(site.rate),
                *(structs.astuple(site.forecast) if site.forecast else _NO_FORECAST),
                site.exceedance,
            )
            for site in estimate.sites
        )
        self._stream.flush()
