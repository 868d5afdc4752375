"""The service's log: lines for a person on a terminal, and JSON for a collector elsewhere."""

import json
import logging
import os
import re
import sys
import threading
import traceback
from contextlib import suppress
from datetime import UTC, datetime

from consumer.connections.environment import Variables
from schemas.errors import UserError

_LEVELS, _FORMATS = ("DEBUG", "INFO", "WARNING", "ERROR"), ("AUTO", "TEXT", "JSON")
_OURS = ("consumer", "filtercore", "schemas")
_COLOURS = {"DEBUG": "2", "INFO": "32", "WARNING": "33", "ERROR": "31", "CRITICAL": "31"}

_MASK = "***"
_SECRET_VARIABLE = re.compile(r"(FIELDWATCH_\w*(?:PASSWORD|SECRET))(?:_FILE)?")
_SECRET_IN_URL = re.compile(r"(://[^\s/:@]*:)\S*(?=@)|([?&]\w*password=)[^\s&'\"]*")

log = logging.getLogger(__name__)


def start_logging() -> None:
    """Send the log, warnings and uncaught errors to standard error. Raises UserError."""
    variables, terminal = Variables("FIELDWATCH_LOG"), sys.stderr.isatty()
    variables.allow_only(["level", "format"])
    level = variables.choice("level", _LEVELS, "INFO")
    form = variables.choice("format", _FORMATS, "AUTO")

    handler = logging.StreamHandler()
    if form == "TEXT" or (form == "AUTO" and terminal):
        colour = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        handler.setFormatter(_Text(colour))
    else:
        handler.setFormatter(_Json())
    # Libraries never get to DEBUG, where they print their settings and what they send.
    others = "ERROR" if level == "ERROR" else "WARNING"
    logging.basicConfig(level=others, handlers=[handler], force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(level)
    # The client logs each retry as an error; the service says once what is wrong.
    logging.getLogger("kafka").setLevel("WARNING" if level == "DEBUG" else "CRITICAL")

    logging.captureWarnings(True)
    sys.excepthook = lambda _kind, error, _trace: log.critical("crashed", exc_info=error)
    threading.excepthook = lambda crash: log.critical("a thread crashed", exc_info=crash.exc_value)


class _Formatter(logging.Formatter):
    """Masks passwords. Our messages hold none, but a library's error might."""

    def __init__(self) -> None:
        super().__init__()
        self._secrets: set[str] = set()

    def fields(self, record: logging.LogRecord) -> dict[str, str]:
        """Those of `network`, `message` and `traceback` that the record has."""
        self._learn_secrets()
        found = {"network": str(record.network)} if hasattr(record, "network") else {}
        found["message"] = self._masked(record.getMessage())
        if record.exc_info and (error := record.exc_info[1]):
            found["traceback"] = self._masked("".join(traceback.format_exception(error)).rstrip())
        return found

    def _learn_secrets(self) -> None:
        """Each time, since a password in a file may have been rotated."""
        for match in filter(None, map(_SECRET_VARIABLE.fullmatch, os.environ)):
            with suppress(UserError):
                if secret := Variables(match[1]).text():
                    self._secrets |= {secret, repr(secret)[1:-1], repr(secret.encode())[2:-1]}

    def _masked(self, text: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, _MASK)
        return _SECRET_IN_URL.sub(rf"\g<1>\g<2>{_MASK}", text)


class _Json(_Formatter):
    """One object on one line, in ASCII, whatever the text holds."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        return json.dumps(head | self.fields(record))


class _Text(_Formatter):
    """Only a record's first line starts at the margin, so no text can pass for another record."""

    def __init__(self, colour: bool) -> None:
        super().__init__()
        self._colour = colour

    def format(self, record: logging.LogRecord) -> str:
        fields, level = self.fields(record), f"{record.levelname:<7}"
        if self._colour:
            level = f"\x1b[{_COLOURS.get(record.levelname, '0')}m{level}\x1b[0m"
        network = f"[{fields.pop('network')}] " if "network" in fields else ""
        lines = (network + "\n".join(fields.values())).split("\n")
        text = "\n    ".join(map(_printable, lines))
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level} {text}"


def _printable(line: str) -> str:
    """Control characters spelt out, so that a terminal shows them rather than obeys them."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)
