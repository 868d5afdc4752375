"""What the audit finds."""

from dataclasses import dataclass, field

import msgspec

from schemas.wording import one_line


@dataclass(frozen=True)
class Doubt:
    """A sign that a file was misread. `init` settles it or stops, and other commands warn."""

    problem: str
    fix: str
    settled: dict[str, object] = field(default_factory=dict)
    """The settings, by dotted key, that the data call for. Empty if the user must say."""

    def __str__(self) -> str:
        return f"{self.problem}; {self.fix}"


def toml(value: object) -> str:
    """Text, or a list of texts and numbers, as a network file would have it."""
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return msgspec.json.encode(one_line(str(value))[:100]).decode()


def or_trust(column: str) -> str:
    """The end of a fix, for the user who knows better."""
    return f"or if all is well add {toml(column)} to input.files.trust"
