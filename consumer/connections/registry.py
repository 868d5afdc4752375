"""A client for Confluent's Schema Registry, and for others that speak its API. It only reads."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Self
from urllib.parse import quote

from msgspec import DecodeError, Struct, json

from consumer.connections.endpoint import Answer, Endpoint, EndpointDownError
from consumer.connections.environment import Variables
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.limits import SCHEMA_BYTES, SCHEMA_REFERENCES
from schemas.messages.reading import Reason, Rejection
from schemas.wording import shown

PREFIX = "FIELDWATCH_SCHEMA_REGISTRY"
LAST_ID = 2**31 - 1
# JSON's escapes lengthen a schema, and a registry sends more than the schema.
_ANSWER_BYTES = 4 * SCHEMA_BYTES


class RegistryDownError(EndpointDownError):
    """The registry has not said whether it has a schema. `status` is HTTP's, if it answered."""

    def __init__(self, error: EndpointDownError, status: int | None = None) -> None:
        super().__init__(*error.args)
        self.status = status


class _UnusableError(Exception):
    """An answer settles that a schema cannot be had. The arguments are a Rejection's."""


class _Reference(Struct, frozen=True):
    name: str
    subject: str
    version: int


class _Entry(Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Failure(Struct):
    error_code: int


class Registry:
    """`urls` has one address, or several with commas, of which the first to answer is used."""

    def __init__(self, urls: str, environment: Mapping[str, str] | None = None) -> None:
        variables = Variables(PREFIX, environment)
        addresses = urls.strip(", ").split(",")
        self._endpoints = [Endpoint("the schema registry", url, variables) for url in addresses]

    @classmethod
    def from_environment(cls) -> Self | None:
        """None if no registry is named. Raises UserError."""
        urls = Variables(PREFIX).text()
        return cls(urls) if urls else None

    @property
    def name(self) -> str:
        return self._endpoints[0].name

    def schema(self, number: int) -> RegisteredSchema | Rejection:
        """The schema with this id, or why there is none. Raises RegistryDownError."""
        try:
            entry = self._entry(f"/schemas/ids/{number}?") if 0 < number <= LAST_ID else None
            if entry is None:
                raise _UnusableError(Reason.UNKNOWN_SCHEMA, "is not in the registry")
            found: dict[_Reference, str] = {}
            self._follow(entry, found, set(), len(entry.schema))
        except _UnusableError as error:
            return Rejection(error.args[0], f"schema {number} {error.args[1]}")
        references = tuple((reference.name, text) for reference, text in found.items())
        return RegisteredSchema(entry.schema_type or "AVRO", entry.schema, references)

    def _follow(
        self, entry: _Entry, found: dict[_Reference, str], seen: set[_Reference], size: int
    ) -> int:
        """Add all that `entry` refers to, deepest first. Returns `size` with theirs added."""
        if size > SCHEMA_BYTES:
            raise _UnusableError(Reason.TOO_LARGE, f"has over {SCHEMA_BYTES:,} bytes")
        for reference in entry.references or ():
            if reference in seen:
                continue
            seen.add(reference)
            if len(seen) > SCHEMA_REFERENCES:
                raise _UnusableError(Reason.TOO_LARGE, f"has over {SCHEMA_REFERENCES} references")
            subject = quote(reference.subject, safe="")
            inner = self._entry(f"/subjects/{subject}/versions/{reference.version}?deleted=true&")
            if inner is None:
                lost = f"refers to {shown(reference.subject)}, which is not in the registry"
                raise _UnusableError(Reason.UNKNOWN_SCHEMA, lost)
            size = self._follow(inner, found, seen, size + len(inner.schema))
            found[reference] = inner.schema
        return size

    def _entry(self, path: str) -> _Entry | None:
        """Each address is tried once, and one that fails goes to the back."""
        for _ in self._endpoints[1:]:
            with suppress(RegistryDownError):
                return _entry_at(self._endpoints[0], path)
            self._endpoints.append(self._endpoints.pop(0))
        return _entry_at(self._endpoints[0], path)


def _entry_at(endpoint: Endpoint, path: str) -> _Entry | None:
    try:
        # For Protobuf this asks for a descriptor, in place of .proto text.
        answer = endpoint.ask(f"{path}format=serialized", limit=_ANSWER_BYTES)
    except EndpointDownError as error:
        raise RegistryDownError(error) from None
    if _says_absent(answer):
        return None
    if answer.status != 200:
        raise RegistryDownError(endpoint.trouble(answer.status), answer.status)
    if len(answer.body) > _ANSWER_BYTES:
        raise _UnusableError(Reason.TOO_LARGE, f"has over {SCHEMA_BYTES:,} bytes")
    try:
        return json.decode(answer.body, type=_Entry)
    except (DecodeError, RecursionError, UnicodeError):
        odd = EndpointDownError(f"{endpoint.name} does not answer as a registry; check {PREFIX}")
        raise RegistryDownError(odd, answer.status) from None


def _says_absent(answer: Answer) -> bool:
    """A wrong path, or a proxy whose registry has gone, gives a 404 too, but without its codes."""
    with suppress(DecodeError, RecursionError, UnicodeError):
        code = json.decode(answer.body, type=_Failure).error_code
        return answer.status == 404 and code // 100 == 404
    return False


def required_registry(purpose: str) -> Registry:
    """Raises UserError."""
    if (registry := Registry.from_environment()) is None:
        raise UserError(f"{purpose} needs {PREFIX}, the registry's URL, or else input.schema")
    return registry
