"""The readings in a file of messages: JSON lines, one JSON document, or line protocol."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from consumer.ingest.decoder import Decoder
from consumer.ingest.files.geojson import is_geojson
from consumer.ingest.files.text import InputFile, without_comments
from consumer.ingest.formats import format_of
from schemas.errors import UserError
from schemas.messages.reading import Decoded, Reading
from schemas.network import Network

_Results = Iterator[tuple[int, Decoded]]
_SAMPLED = 1000
_COMMENTS = ("#", "//", "```")
_NEXT_DOCUMENT = re.compile(r"[^\s,]")
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*(\{|\]|$)')


def holds_messages(file: InputFile, network: Network) -> bool:
    """Whether a file starts with JSON, or with a line in the network's message format."""
    # GeoJSON is a table, unless the mapping says where its readings are.
    if not file.is_text or (is_geojson(file) and not network.settings.input.readings):
        return False
    first, pattern = _first_lines(file)[0], format_of(network.settings).line_pattern
    return bool(_JSON_START.match(first) or (pattern and re.search(pattern, first[:10_000])))


def holds_documents(file: InputFile, network: Network) -> bool:
    """Whether a file is JSON that is spread over lines."""
    if not holds_messages(file, network):
        return False
    lines = _first_lines(file)
    # One damaged first line does not make a document of JSON lines.
    by_line = _is_record(lines[0]) or (lines[0].startswith("{") and _is_record(lines[-1]))
    return lines[0].startswith(("{", "[")) and not by_line


def _with_gaps(
    decoded: Callable[[InputFile, Decoder], _Results], file: InputFile, network: Network
) -> _Results:
    decoder = Decoder(network, ["value"])
    sample = (each for _, each in islice(decoded(file, decoder), _SAMPLED))
    # As in a table: among exposures of 240, a null is not the default of 1.
    exposed = (isinstance(each, Reading) and each.exposure != 1 for each in sample)
    if not network.settings.input.duration and any(exposed):
        decoder = Decoder(network, ["value", "exposure"])
    return decoded(file, decoder)


def _by_document(file: InputFile, decoder: Decoder) -> _Results:
    for number, message in _documents(file, unpack=not decoder.format.array_is_one_message):
        yield from ((number, each) for each in decoder.read(message, None, None))


def _by_line(file: InputFile, decoder: Decoder) -> _Results:
    for number, line in enumerate(file.lines(), 1):
        if line := _content(line):
            for each in decoder.decode(line.encode(errors="replace"), None, None):
                yield number, each


read_documents, read_lines = partial(_with_gaps, _by_document), partial(_with_gaps, _by_line)


def _content(line: str) -> str:
    line = line.strip()
    return "" if line.startswith(_COMMENTS) else line


def _first_lines(file: InputFile) -> list[str]:
    return list(islice(filter(None, map(_content, file.lines())), 2)) or [""]


def _is_record(line: str) -> bool:
    return line.startswith(("{", "[")) and line.endswith(("}", "]"))


def _documents(file: InputFile, unpack: bool) -> Iterator[tuple[int, Any]]:
    """Indented JSON. With `unpack`, the items of an array are documents with lines of their own."""
    text = without_comments(file.text())
    decode = json.JSONDecoder().raw_decode
    position, counted, line, in_array = 0, 0, 1, False
    while following := _NEXT_DOCUMENT.search(text, position):
        position = following.start()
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
