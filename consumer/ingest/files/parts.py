"""Several files, a folder, a zip archive or a workbook, as a list of plain files."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from errno import ENOSPC
from fnmatch import fnmatchcase
from lzma import LZMAError
from pathlib import Path

from consumer.ingest.files import limits
from consumer.ingest.files.text import InputFile, opened
from consumer.ingest.files.workbooks import OLD_WORKBOOK, is_workbook, sheets_of
from schemas.errors import UserError
from schemas.settings.files import FileSettings
from schemas.wording import listed, one_line

Paths = Path | Sequence[Path]

_ZIP = b"PK\x03\x04"
# zipfile raises RuntimeError for a password, and NotImplementedError for a rare compression.
_DAMAGED = (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, OSError, RuntimeError, ValueError)


@contextmanager
def opened_parts(
    paths: Paths, settings: FileSettings, expected: Collection[str] = (), *, whole: bool = False
) -> Iterator[list[InputFile]]:
    """Each file, member and sheet in `paths`. See `opened` for the rest. Raises UserError."""
    with ExitStack() as stack:
        unpacker = _Unpacker(stack, settings.encoding, expected, whole)
        for path in each_of(paths):
            files = _files_below(path) if str(path) != "-" and path.is_dir() else [path]
            for file in files:
                unpacker.add(file)
        if not unpacker.parts:
            raise UserError(f"{named(paths)} holds no files")
        yield unpacker.parts


def chosen(parts: list[InputFile], pattern: str | None) -> list[InputFile]:
    """Those of several parts whose names have `input.files.only` in them. Raises UserError."""
    if pattern is None or len(parts) == 1:
        return parts
    wanted = f"*{pattern.casefold().replace('[', '[[]')}*"
    found = [part for part in parts if fnmatchcase(part.label.casefold(), wanted)]
    if not found:
        labels = listed(part.label for part in parts)
        raise UserError(f"input.files.only: {pattern!r} is in none of {labels}; correct it")
    return found


def each_of(paths: Paths) -> Sequence[Path]:
    """One path or several, as several."""
    return [paths] if isinstance(paths, Path) else paths


def named(paths: Paths) -> str:
    """The paths, for a message."""
    first, *others = each_of(paths)
    return f"{first} (and {len(others):,} more)" if others else str(first)


class _Unpacker:
    """Unpacks into a temporary folder, under names of its own, so no member can escape from it."""

    def __init__(
        self, stack: ExitStack, encoding: str | None, expected: Collection[str], whole: bool
    ) -> None:
        self.parts: list[InputFile] = []
        self._stack, self._options, self._whole = stack, (encoding, expected), whole
        self._folder: Path | None = None
        self._made = self._room = 0

    def add(self, path: Path) -> None:
        file = self._stack.enter_context(opened(path, *self._options, whole=self._whole))
        self._room = limits.room_for(file.packed_size)
        self._take(file, 1)

    def _take(self, file: InputFile, depth: int) -> None:
        if not file.head.startswith((_ZIP, OLD_WORKBOOK)):
            self.parts.append(file)
            self._check_count(file, len(self.parts))
            return
        if depth > limits.ARCHIVE_DEPTH:
            raise UserError(f"{file.name} is over {limits.ARCHIVE_DEPTH} archives deep; unpack it")
        members, are_sheets = self._members(file)
        for label, path in members:
            name = f"{file.name}, {'sheet ' * are_sheets}{one_line(label)}"
            options = self._options
            part = self._stack.enter_context(
                opened(path, *options, whole=self._whole, name=name, room=self._room)
            )
            self._room -= part.size
            part.label = f"{file.label}/{label}" if depth > 1 or are_sheets else label
            part.delimiter = "," if are_sheets else None
            self._take(part, depth + 1)

    def _members(self, file: InputFile) -> tuple[list[tuple[str, Path]], bool]:
        """Each one's name and unpacked copy, and whether they are a workbook's sheets."""
        if not file.head.startswith(_ZIP):
            return sheets_of(file, self._new_path(), self._room), True
        try:
            with zipfile.ZipFile(file.path) as archive:
                entries = archive.infolist()
                self._check_count(file, self._made + len(entries))
                # zipfile reads no more of a member than its stated size.
                if sum(entry.file_size for entry in entries) > self._room:
                    raise file.expands_too_far()
                if not is_workbook(archive.namelist()):
                    wanted = (e for e in entries if not e.is_dir() and not _is_hidden(e.filename))
                    ordered = sorted(wanted, key=lambda entry: entry.filename)
                    return [(e.filename, self._copied(archive, e)) for e in ordered], False
                if archive.testzip():
                    raise zipfile.BadZipFile
        except _DAMAGED as error:
            cause = getattr(error, "errno", None) == ENOSPC and "too large for the temporary folder"
            cause = cause or "damaged, cut short or locked by a password"
            raise UserError(f"{file.name}: the archive or workbook is {cause}") from None
        return sheets_of(file, self._new_path(), self._room), True

    def _copied(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Path:
        path = self._new_path()
        with archive.open(entry) as member, path.open("wb") as copy:
            shutil.copyfileobj(member, copy)
        return path

    def _new_path(self) -> Path:
        if self._folder is None:
            self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self._made += 1
        return self._folder / str(self._made)

    def _check_count(self, file: InputFile, count: int) -> None:
        if count > limits.PARTS:
            raise UserError(f"{file.name}: over {limits.PARTS:,} files at once; join some of them")


def _files_below(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in found if not _is_hidden(path.relative_to(folder).as_posix()))


def _is_hidden(name: str) -> bool:
    """What macOS, version control and an open spreadsheet leave beside a user's files."""
    steps = (step for step in name.split("/") if step.strip("."))
    return any(step.startswith((".", "__MACOSX", "~$")) for step in steps)
