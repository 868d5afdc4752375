"""InfluxDB line protocol, read into the shape of Telegraf's JSON."""

import re
from typing import Any, ClassVar

from consumer.ingest.formats.base import MessageFormat
from consumer.ingest.formats.payload import check_count, unframed
from schemas.messages.reading import Reason, Rejection
from schemas.settings.input import KAFKA_TIMESTAMP
from schemas.wording import shown

# Possessive quantifiers keep the time linear in the length of a line.
_NAME = r"(?:[^\\, =]++|\\.)++"
_TAG_VALUE = r"(?:[^\\, ]++|\\.)++"
_FIELD_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^, "]++'
_FIELD = rf"{_NAME}=(?:{_FIELD_VALUE})"
_LINE = re.compile(
    rf"({_TAG_VALUE})((?:,{_NAME}={_TAG_VALUE})*+) ++({_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(-?[0-9]{1,19}))?"
)
_TAGS = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELDS = re.compile(rf"({_NAME})=({_FIELD_VALUE})")
_ESCAPE_IN_NAME = re.compile(r"\\([, =\\])")
_ESCAPE_IN_TEXT = re.compile(r'\\(["\\])')
_BOOLEANS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), True),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), False),
}


class LineProtocol(MessageFormat):
    """Gives each line's `name`, `tags`, `fields` and `timestamp`."""

    paths: ClassVar = {"time": ("timestamp", KAFKA_TIMESTAMP)}
    required: ClassVar = {"site": "tags.NAME", "value": "fields.NAME"}
    line_pattern = r" [^ ]+="

    def parse(self, value: bytes) -> list[dict[str, Any] | Rejection]:
        payload = unframed(value)
        check_count(payload.count(b"\n", 0, -1) + 1)
        lines = (line.strip() for line in payload.decode(errors="replace").split("\n"))
        return [_point(line) for line in lines if line and not line.startswith("#")]


def _point(line: str) -> dict[str, Any] | Rejection:
    if match := _LINE.fullmatch(line):
        name, tags, fields, timestamp = match.groups()
        try:
            return {
                "name": _plain(name),
                "tags": {_plain(key): _plain(text) for key, text in _TAGS.findall(tags)},
                "fields": {_plain(key): _value(text) for key, text in _FIELDS.findall(fields)},
                "timestamp": timestamp and int(timestamp),
            }
        except ValueError:
            pass
    return Rejection(Reason.UNDECODABLE, f"{shown(line)} is not line protocol")


def _plain(name: str) -> str:
    return _ESCAPE_IN_NAME.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> Any:
    if text[0] == '"':
        return _ESCAPE_IN_TEXT.sub(r"\1", text[1:-1])
    if text[-1] in "iu":
        return int(text[:-1])
    return _BOOLEANS[text] if text in _BOOLEANS else float(text)
