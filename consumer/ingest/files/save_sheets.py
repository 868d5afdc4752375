"""The child process of workbooks.py: `save_sheets.py WORKBOOK FOLDER MOST_BYTES MOST_MEMORY`.

It saves the sheets as FOLDER/0, FOLDER/1 and so on, and prints their names. To start quickly, it
imports nothing of fieldwatch.
"""

import csv
import json
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path

TOO_LONG = 3
"""The exit status if the sheets come to more than MOST_BYTES."""


def spelt(number: float) -> str:
    """A number in a way that cannot be taken for thousands, whatever the decimal mark."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _cell(value: object) -> object:
    if type(value) is float:
        return spelt(value)
    if type(value) is str:
        # So that a line's number is its row's.
        return value.replace("\n", " ").replace("\r", "")
    # Times are stored as fractions of a day, and 01:00 may come back as 00:59:59.999.
    if type(value) is datetime:
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if type(value) is time:
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if type(value) is timedelta:
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    return value


def _main(workbook: str, folder: str, most_bytes: str, most_memory: str) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    # Windows has no such limit, and macOS may refuse it.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(most_memory), int(most_memory)))
    with Path(workbook).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names: list[str] = []
    room = int(most_bytes)
    for each in book.sheets_metadata:
        if each.typ != SheetTypeEnum.WorkSheet or each.visible != SheetVisibleEnum.Visible:
            continue
        sheet = book.get_sheet_by_name(each.name)
        if sheet.start is None:
            continue
        with Path(folder, str(len(names))).open("w", encoding="utf-8", newline="") as saved:
            write = csv.writer(saved, lineterminator="\n").writerow
            for row in sheet.iter_rows():
                room -= write(map(_cell, row))
                if room < 0:
                    sys.exit(TOO_LONG)
        names.append(each.name)
    print(json.dumps(names))


if __name__ == "__main__":
    _main(*sys.argv[1:])
