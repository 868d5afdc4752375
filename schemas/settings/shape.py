"""What the settings' types say: which keys exist, and what each one takes."""

from collections.abc import Iterator, Sequence

import msgspec.inspect as kinds

from schemas.settings import Settings
from schemas.wording import listed

ROOT = kinds.type_info(Settings)
Key = Sequence[str | int]
"""The steps from the top of the file to a value; numbers index lists."""


def options(kind: kinds.Type) -> list[kinds.Type]:
    """The alternatives of a union, without None, which TOML cannot write."""
    if isinstance(kind, kinds.Metadata):
        return options(kind.type)
    if isinstance(kind, kinds.UnionType):
        return [option for member in kind.types for option in options(member)]
    return [] if isinstance(kind, kinds.NoneType) else [kind]


def children(kind: kinds.Type) -> dict[str, kinds.Type]:
    """The keys of a table."""
    return {
        field.encode_name: field.type
        for option in options(kind)
        if isinstance(option, kinds.StructType)
        for field in option.fields
    }


def kind_at(kind: kinds.Type, key: Key) -> kinds.Type | None:
    """The type of the value at `key`, or None if there is no such key."""
    if not key:
        return kind
    for option in options(kind):
        if isinstance(option, kinds.AnyType):
            return option
        if isinstance(option, kinds.DictType):
            return kind_at(option.value_type, key[1:])
        if isinstance(option, kinds.CollectionType) and isinstance(key[0], int):
            return kind_at(option.item_type, key[1:])
    child = children(kind).get(str(key[0]))
    return None if child is None else kind_at(child, key[1:])


def all_keys(kind: kinds.Type) -> Iterator[str]:
    """Every dotted key under a table."""
    for name, child in children(kind).items():
        yield name
        yield from (f"{name}.{key}" for key in all_keys(child))


def takes_list(kind: kinds.Type) -> bool:
    """Whether a list is among the things that `kind` takes."""
    return any(isinstance(each, kinds.CollectionType | kinds.TupleType) for each in options(kind))


def describe(kind: kinds.Type) -> str:
    """What a setting takes, in words."""
    return ", or ".join(_describe_option(option) for option in options(kind))


def _describe_option(kind: kinds.Type) -> str:
    match kind:
        case kinds.LiteralType():
            return f"one of {listed(kind.values)}"
        case kinds.IntType() | kinds.FloatType():
            noun = "a whole number" if isinstance(kind, kinds.IntType) else "a number"
            bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
            stated = [f"{word} {bound}" for word, bound in bounds.items() if bound is not None]
            return f"{noun} ({' and '.join(stated)})" if stated else noun
        case kinds.StrType():
            return f"text that matches {kind.pattern}" if kind.pattern else "text in quotes"
        case kinds.BoolType():
            return "true or false"
        case kinds.DateType():
            return "a date, such as 2026-03-01"
        case kinds.TupleType():
            return f"a list of {len(kind.item_types)} items, each {describe(kind.item_types[0])}"
        case kinds.CollectionType():
            return f"a list in [brackets], each item {describe(kind.item_type)}"
        case kinds.StructType() | kinds.DictType():
            return "a table"
    return "another kind of value"
