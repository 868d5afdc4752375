import json
import logging
import os
import sys
import threading
import warnings
from datetime import UTC, datetime, timedelta

import pytest

from consumer.logs import start_logging
from schemas.errors import UserError

log = logging.getLogger("consumer.example")
ODD_TEXT = 'Zürich "北" 100%s \x1b[2J\r\u202e\udcff\n2026-01-01 00:00:00 ERROR   not a record'


@pytest.fixture
def start(monkeypatch, capsys):
    """Starts logging with the given variables, and returns a function that reads the log."""
    monkeypatch.setattr(logging.root, "handlers", [])
    for owner in (sys, threading):
        monkeypatch.setattr(owner, "excepthook", owner.excepthook)
    loggers = map(logging.getLogger, ("", "consumer", "filtercore", "schemas", "kafka"))
    levels = {logger: logger.level for logger in loggers}

    def start(terminal=False, **variables):
        monkeypatch.setattr(os, "environ", variables)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
        start_logging()
        return lambda: capsys.readouterr().err

    yield start
    logging.captureWarnings(False)
    for logger, level in levels.items():
        logger.setLevel(level)


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def test_off_a_terminal_a_record_is_one_line_of_json(start):
    read = start()
    log.warning("%s", ODD_TEXT, extra={"network": "city"})
    [record] = records(read())
    age = datetime.now(UTC) - datetime.fromisoformat(record.pop("time"))
    assert timedelta(0) <= age < timedelta(minutes=5)
    assert record == {
        "level": "warning",
        "logger": "consumer.example",
        "network": "city",
        "message": ODD_TEXT,
    }


def test_on_a_terminal_text_is_shown_and_not_obeyed(start):
    read = start(terminal=True, NO_COLOR="1")
    log.warning("%s", ODD_TEXT, extra={"network": "city"})
    first, second = read().splitlines()
    assert first[20:] == r'WARNING [city] Zürich "北" 100%s \x1b[2J\r\u202e\udcff'
    assert second == "    2026-01-01 00:00:00 ERROR   not a record"


@pytest.mark.parametrize(
    ("terminal", "form", "ending"),
    [
        (True, "", " \x1b[32mINFO   \x1b[0m ready\n"),
        (True, "json", '"message": "ready"}\n'),
        (False, "text", " INFO    ready\n"),
    ],
)
def test_the_format_can_be_chosen_and_only_a_terminal_gets_colour(start, terminal, form, ending):
    read = start(terminal, FIELDWATCH_LOG_FORMAT=form)
    log.info("ready")
    assert read().endswith(ending)


@pytest.mark.parametrize(
    ("level", "shown"),
    [
        ("debug", ["ours debug", "ours info", "redis warning", "kafka error"]),
        ("", ["ours info", "redis warning"]),
        ("error", []),
    ],
)
def test_libraries_are_quieter_than_the_service(start, level, shown):
    read = start(FIELDWATCH_LOG_LEVEL=level)
    log.debug("ours debug")
    log.info("ours info")
    logging.getLogger("redis").debug("redis debug")
    logging.getLogger("redis").warning("redis warning")
    logging.getLogger("kafka.net").debug("kafka debug")
    logging.getLogger("kafka.net").error("kafka error")
    assert [record["message"] for record in records(read())] == shown


@pytest.mark.parametrize("form", ["text", "json"])
def test_passwords_are_masked_in_messages_and_tracebacks(start, tmp_path, form):
    file, login = tmp_path / "password", "in\\the-énvironment"
    file.write_text("before-rotation\n")
    read = start(
        FIELDWATCH_LOG_FORMAT=form,
        FIELDWATCH_KAFKA_SASL_PASSWORD=login,
        FIELDWATCH_REDIS_PASSWORD_FILE=str(file),
        FIELDWATCH_REDIS_SENTINEL_PASSWORD_FILE=str(tmp_path / "missing"),
    )
    log.info("tried %s, %r and %r", login, login, login.encode())
    file.write_text("after-rotation\n")
    error = OSError("before-rotation and after-rotation were refused")
    log.error("redis://user:p@ss@cache/0 or redis://cache?password=pass&db=1", exc_info=error)
    text = read()
    assert "tried ***, '***' and b'***'" in text
    assert "redis://user:***@cache/0 or redis://cache?password=***&db=1" in text
    assert "OSError: *** and *** were refused" in text


def test_warnings_and_crashes_are_records_too(start):
    read = start()
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    thread = threading.Thread(target=lambda: 1 / 0)
    thread.start()
    thread.join()
    sys.excepthook(KeyError, KeyError("gone"), None)
    warning, in_thread, in_main = records(read())
    assert "RuntimeWarning: overflow" in warning["message"]
    assert in_thread["traceback"].endswith("ZeroDivisionError: division by zero")
    assert (in_main["level"], in_main["traceback"]) == ("critical", "KeyError: 'gone'")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"FIELDWATCH_LOG_LEVEL": "loud"}, "FIELDWATCH_LOG_LEVEL must be one of DEBUG, INFO"),
        ({"FIELDWATCH_LOG_FROMAT": "json"}, "did you mean FIELDWATCH_LOG_FORMAT"),
    ],
)
def test_a_wrong_setting_is_named(start, variables, message):
    with pytest.raises(UserError, match=message):
        start(**variables)
