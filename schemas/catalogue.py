"""The Avro or Protobuf schemas that a network's messages were written with."""

from dataclasses import dataclass, field
from typing import NamedTuple

from schemas.messages.reading import Rejection


class RegisteredSchema(NamedTuple):
    """A schema as a registry holds it, with every schema that it refers to."""

    kind: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: tuple[tuple[str, str], ...] = ()
    """The name and text of each. One comes after all that it refers to."""


@dataclass(frozen=True)
class Catalogue:
    """The pipeline does no I/O, so the shell puts here what a record needs before it is decoded."""

    local: bytes | None = None
    """The content of the file `input.schema`, which then serves every message."""
    registered: dict[int, RegisteredSchema | Rejection] = field(default_factory=dict)
    """By id: the schema, or what becomes of a message that names it."""
