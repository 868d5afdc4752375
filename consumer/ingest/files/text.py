"""Files as bytes or as text, whatever their encoding, line ends and compression."""

import codecs
import gzip
import io
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from math import inf
from pathlib import Path

from consumer.ingest.files.code_pages import WESTERN, guess_code_page
from consumer.ingest.files.table import NoSuchTable
from consumer.ingest.formats.payload import GZIP
from schemas.errors import UserError
from schemas.limits import GZIP_RATIO, MESSAGE_BYTES, WHOLE_FILE_BYTES

_HEAD, _START, _CHUNK = 400, 2000, 2**18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "Parquet",
    b"SQLite format": "a database",
    b"%PDF-": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\0\0\x27\x0a": "a shapefile",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_STRAY_BYTES = "fieldwatch-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


class InputFile:
    """A file that can be read more than once, since its end may settle what its start means."""

    def __init__(
        self,
        path: Path,
        name: str,
        declared: str | None,
        expected: Collection[str],
        whole: bool,
        room: float = inf,
    ) -> None:
        self.name = name
        self.label = Path(name).name
        """The end of its name, which tells it from the others in its folder or archive."""
        self.delimiter: str | None = None
        """Set where it is known for certain."""
        self.guessed: str | None = None
        """The code page, if it is only a guess."""
        self.path, self.packed_size, self.size, self._room = path, path.stat().st_size, 0, room
        with path.open("rb") as file:
            self.gzipped = file.read(2) == GZIP
        with self.open() as file:
            self.head = file.read(_HEAD)
            """The first bytes, by which a format that is not text knows its files."""
        self._kind = next((kind for s, kind in _NOT_TEXT.items() if self.head.startswith(s)), None)
        self.is_text = self._kind is None
        self._encoding = self._find_encoding(declared, expected, whole)

    def expect(self, expected: Collection[str]) -> None:
        """Judge a guessed code page again, now that some of the file's text is known."""
        if self.guessed:
            page, confirmed = guess_code_page(self._foreign, expected)
            self._encoding, self.guessed = page, None if confirmed else page

    def lines(self) -> Iterator[str]:
        """Each line, ending in a line feed whatever the file has."""
        with self._open_text() as file:
            for number, line in enumerate(iter(partial(file.readline, MESSAGE_BYTES + 1), ""), 1):
                if len(line) > MESSAGE_BYTES:
                    raise UserError(
                        f"{self.name}, line {number}: over {MESSAGE_BYTES:,} characters long; "
                        "give each row or message its own line"
                    )
                yield line

    def start(self) -> str:
        """The first characters, however long the first line is."""
        with self._open_text() as file:
            return file.read(_START)

    def text(self) -> str:
        """The whole file."""
        self._check_size(whole=True)
        with self._open_text() as file:
            return file.read()

    def unreadable(self) -> UserError:
        """The error for a file that is not text, where no format reads it."""
        return NoSuchTable(f"{self.name} is {self._kind}; save or unpack it as CSV")

    def expands_too_far(self) -> UserError:
        """The error for what may be a decompression bomb."""
        return UserError(
            f"{self.name} expands to over {GZIP_RATIO} times its packed size; "
            "if it really holds readings, unpack it or save it as CSV"
        )

    def make_seekable(self, copy: Path) -> None:
        """Gunzip to `copy`, for the libraries that read a file from its end."""
        with self.open() as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        self.path, self.gzipped = copy, False

    def open(self) -> io.BufferedReader | gzip.GzipFile:
        """The bytes from the start, gunzipped if need be."""
        return gzip.GzipFile(self.path) if self.gzipped else self.path.open("rb")

    def _open_text(self) -> io.TextIOWrapper:
        if not self.is_text:
            raise self.unreadable()
        errors = _STRAY_BYTES if self._encoding == "utf-8-sig" else "replace"
        return io.TextIOWrapper(self.open(), self._encoding, errors)

    def _find_encoding(self, declared: str | None, expected: Collection[str], whole: bool) -> str:
        """Reads to the end, so that a damaged or oversized file fails before any of it is used."""
        foreign = b""
        utf8 = codecs.getincrementaldecoder("utf-8")()
        with self.open() as file:
            while chunk := file.read(_CHUNK):
                self.size += len(chunk)
                self._check_size(whole)
                try:
                    if not foreign:
                        utf8.decode(chunk, final=len(chunk) < _CHUNK)
                except UnicodeDecodeError:
                    foreign = chunk + file.readline(1000)
        if marked := _marked_encoding(self.head):
            return marked
        if not foreign or not self.is_text or self.head.startswith(codecs.BOM_UTF8):
            return "utf-8-sig"
        if declared:
            return declared
        beyond_ascii = [c for c in foreign.decode(errors="surrogateescape") if c > "\x7f"]
        if 2 * sum("\udc80" <= c <= "\udcff" for c in beyond_ascii) <= len(beyond_ascii):
            return "utf-8-sig"
        self._foreign = foreign
        page, confirmed = guess_code_page(foreign, expected)
        self.guessed = None if confirmed else page
        return page

    def _check_size(self, whole: bool) -> None:
        if self.size > self._room:
            raise self.expands_too_far()
        if self.size <= WHOLE_FILE_BYTES:
            return
        if whole:
            raise UserError(
                f"{self.name} holds over {WHOLE_FILE_BYTES:,} bytes; "
                "only readings, as CSV or JSON lines, may be that long"
            )
        if self.gzipped and self.size > GZIP_RATIO * self.packed_size:
            raise UserError(
                f"{self.name} gunzips to over {GZIP_RATIO} times its size; "
                "if it really holds readings, unpack it first"
            )


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2], head[1::2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


@contextmanager
def opened(
    path: Path,
    encoding: str | None = None,
    expected: Collection[str] = (),
    *,
    whole: bool = False,
    name: str | None = None,
    room: float = inf,
) -> Iterator[InputFile]:
    """The file at `path`, or standard input for `-`. Raises UserError.

    A file that is not Unicode is read in `encoding`, or else in the code page that turns it into
    `expected` text. `whole` is for a file that will be held in memory. A member of an archive has
    a `name` of its own, and the `room` in bytes that is left to it.
    """
    name = name or ("standard input" if str(path) == "-" else str(path))
    with ExitStack() as stack:
        try:
            if str(path) == "-" or not path.is_file():
                pipe = (
                    sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
                )
                path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy"
                with path.open("wb") as copy:
                    if whole:
                        copy.write(pipe.read(WHOLE_FILE_BYTES + 1))
                    else:
                        shutil.copyfileobj(pipe, copy)
            file = InputFile(path, name, encoding, expected, whole, room)
            if file.gzipped and not file.is_text:
                file.make_seekable(
                    Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy"
                )
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise UserError(f"{name}: the gzip stream is damaged or cut short") from None
        except OSError as error:
            raise UserError(f"{name}: cannot be read: {error.strerror}") from None
        yield file


def without_comments(text: str) -> str:
    """JSON with its comment lines and code fences blanked."""
    return re.sub(r"(?m)^[ \t]*(#|//|```).*", "", text)


def read_text(path: Path) -> str:
    """The whole of a small file. Raises UserError."""
    with opened(path, whole=True) as file:
        return file.text()
