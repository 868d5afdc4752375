"""Spreadsheets: xlsx, xlsb, xls and ods.

python-calamine holds a sheet as one rectangle, so two far-apart cells can ask for more memory
than there is, and that aborts the process. So a child process with a limit on its memory saves
each sheet as CSV, which is then read as any other.
"""

import json
import re
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

from consumer.extras import imported
from consumer.ingest.files import limits, save_sheets
from consumer.ingest.files.text import InputFile
from schemas.errors import UserError

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def is_workbook(members: Collection[str]) -> bool:
    """Whether a zip archive is a spreadsheet."""
    return any(name in members for name in ("xl/workbook.xml", "xl/workbook.bin", "content.xml"))


def sheets_of(file: InputFile, folder: Path, room: int) -> list[tuple[str, Path]]:
    """The name and CSV file of each visible sheet that is not empty. Raises UserError."""
    imported("python_calamine", "excel", f"{file.name} is a workbook, and reading it")
    folder.mkdir()
    arguments = (save_sheets.__file__, file.path, folder, room, limits.WORKBOOK_MEMORY)
    # -P keeps the script's folder, which has a numbers.py, off the module path.
    command = [sys.executable, "-P", *map(str, arguments)]
    child = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    if child.returncode == save_sheets.TOO_LONG:
        raise file.expands_too_far()
    if child.returncode < 0 or re.search(rb"(?i)memory|limit exceeded", child.stderr):
        raise UserError(
            f"{file.name}: a sheet needs over {limits.WORKBOOK_MEMORY / 2**30:g} GiB of memory; "
            "delete any stray cell far from the table, or save the sheet as CSV"
        )
    if child.returncode:
        raise UserError(f"{file.name}: the workbook is damaged, or locked by a password")
    return [(name, folder / str(number)) for number, name in enumerate(json.loads(child.stdout))]
