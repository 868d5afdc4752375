"""The readings in a file of messages: JSON lines, one JSON document, or line protocol."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from consumer.ingest.decoder import Decoder
from consumer.ingest.files.text import TextFile
from schemas.errors import UserError
from schemas.messages.reading import Decoded, Reading
from schemas.network import Network

_SAMPLED = 1000
_COMMENTS = ("#", "//", "```")
_BETWEEN = re.compile(r"[\s,]*")
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*(\{|\]|$)')


def holds_messages(file: TextFile, network: Network) -> bool:
    """Whether a file is not a table."""
    first = _first_lines(file)[0]
    is_point = network.settings.input.format == "line" and re.search(r" [^ ]+=", first[:10_000])
    return bool(is_point or _JSON_START.match(first))


def read_messages(file: TextFile, network: Network) -> Iterator[tuple[int, Decoded]]:
    """Each reading's line and result. Raises UserError."""
    settings, decoder = network.settings.input, Decoder(network, ["value"])
    sample = (each for _, each in islice(_decoded(file, decoder, settings.format), _SAMPLED))
    # As in a table: among exposures of 240, a null is not the default of 1.
    if not settings.duration and any(isinstance(x, Reading) and x.exposure != 1 for x in sample):
        decoder = Decoder(network, ["value", "exposure"])
    return _decoded(file, decoder, settings.format)


def _decoded(file: TextFile, decoder: Decoder, kind: str) -> Iterator[tuple[int, Decoded]]:
    lines = _first_lines(file)
    # One damaged first line does not make a document of JSON lines.
    by_line = _is_record(lines[0]) or (lines[0].startswith("{") and _is_record(lines[-1]))
    if lines[0].startswith(("{", "[")) and not by_line:
        for number, message in _documents(file, unpack=kind != "senml"):
            yield from ((number, each) for each in decoder.read(message, None, None))
        return
    for number, line in enumerate(file.lines(), 1):
        if line := _content(line):
            for each in decoder.decode(line.encode(errors="replace"), None, None):
                yield number, each


def _content(line: str) -> str:
    line = line.strip()
    return "" if line.startswith(_COMMENTS) else line


def _first_lines(file: TextFile) -> list[str]:
    return list(islice(filter(None, map(_content, file.lines())), 2)) or [""]


def _is_record(line: str) -> bool:
    return line.startswith(("{", "[")) and line.endswith(("}", "]"))


def _documents(file: TextFile, unpack: bool) -> Iterator[tuple[int, Any]]:
    """Indented JSON. With `unpack`, the items of an array are documents with lines of their own."""
    text = re.sub(r"(?m)^[ \t]*(#|//|```).*", "", file.text())
    decode = json.JSONDecoder().raw_decode
    position, counted, line, in_array = 0, 0, 1, False
    while (position := _skip(text, position)) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        if unpack and text[position] == ("]" if in_array else "["):
            position, in_array = position + 1, not in_array
            continue
        try:
            message, position = decode(text, position)
        except json.JSONDecodeError as error:
            raise UserError(f"{file.name}, line {error.lineno}: broken JSON: {error.msg}") from None
        except (ValueError, RecursionError):
            raise UserError(f"{file.name}, line {line}: the JSON is too deep or too long") from None
        yield line, message
    if in_array:
        raise UserError(f"{file.name}: the JSON array is never closed; is the file cut short?")


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position
