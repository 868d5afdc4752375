"""The text of a new network file: each choice with its reason, under the user's own settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import tomlkit

from consumer.ingest.formats import format_of
from schemas.settings import Settings
from schemas.settings.loading import parse_settings
from schemas.settings.overrides import apply_override
from schemas.wording import one_line

_SOURCE = "the new network file"
_TITLE = "# A fieldwatch network. Try it with `fieldwatch replay` and `fieldwatch check`.\n\n"
# Each round of the audit may find more of these.
_ADDED_TO = ("input.files.missing", "input.files.drop")


class Choice(NamedTuple):
    """A setting's value, or None to leave it out, and the comment that goes with it."""

    value: object
    why: str = ""


Choices = dict[str, Choice]
"""By dotted key."""


class Document:
    """Raises UserError for a mistake in `overrides`, which are the `--set` flags."""

    def __init__(self, choices: Choices, overrides: Sequence[str]) -> None:
        # Alone first, so that a mistake in one is not blamed on a line the user never saw.
        bare = 'name = "new"\nsites = ""\nfilter.engine = "moment"\ndiscovery.enabled = true'
        parse_settings(bare, _SOURCE, overrides, format_of)
        self.choices, self._overrides = dict(choices), overrides
        self._parsed: dict[str, Settings] = {}
        self.stated = {".".join(apply_override({}, override)) for override in overrides}

    def states(self, key: str) -> bool:
        """Whether the user has set a key, or a table that holds it."""
        return any(f"{key}.".startswith(f"{each}.") for each in self.stated)

    def settle(self, key: str, choice: Choice) -> bool:
        """Take a choice that the audit calls for. False if it changes nothing."""
        before = self.settings()
        old: Any = self.choices.get(key, Choice(None)).value
        new: Any = choice.value
        if key in _ADDED_TO and old:
            value = old | new if isinstance(old, dict) else old + new
            choice = Choice(value, f"{self.choices[key].why} {choice.why}")
        self.choices[key] = choice
        return self.settings() != before

    def settings(self, more: Choices | None = None) -> Settings:
        """What the file says, perhaps with `more` choices. Raises UserError."""
        key = repr(self.choices | (more or {}))
        if key not in self._parsed:
            self._parsed[key] = parse_settings(self.text(more), _SOURCE, (), format_of)
        return self._parsed[key]

    def text(self, more: Choices | None = None) -> str:
        """The file."""
        choices = self.choices | (more or {})
        document: dict[str, Any] = {}
        for key, choice in choices.items():
            if choice.value is not None:
                *tables, name = key.split(".")
                table = document
                for step in tables:
                    table = table.setdefault(step, {})
                value = choice.value
                table[name] = dict(value) if isinstance(value, dict) else value
        for override in self._overrides:
            apply_override(document, override)
        comments = {key: choice.why for key, choice in choices.items() if not self.states(key)}
        return _TITLE + str(_commented(document, comments, tomlkit.document()).as_string())


def _commented(values: dict[str, Any], comments: dict[str, str], table: Any, at: str = "") -> Any:
    """`table` filled with `values`. Each key has its comment, found by dotted name, above it."""
    if comment := comments.get(at.removesuffix(".")):
        table.add(tomlkit.comment(one_line(comment)))
    for key, value in sorted(values.items(), key=lambda item: isinstance(item[1], dict)):
        if isinstance(value, dict):
            value = _commented(value, comments, tomlkit.table(), f"{at}{key}.")
        elif comment := comments.get(at + key):
            table.add(tomlkit.comment(one_line(comment)))
        table.add(key, value)
    return table
