"""The plain reading, which msgspec can parse and check in one pass."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from schemas.limits import ID_CHARACTERS, LARGEST, SMALLEST_EXPOSURE, SMALLEST_POSITIVE

Value = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Identity = Annotated[str, Meta(min_length=1, max_length=ID_CHARACTERS)]
Exposure = Annotated[float, Meta(ge=SMALLEST_EXPOSURE, le=LARGEST)]


class Plain(Struct, gc=False):
    """A reading of any value. The subclasses narrow it to a family's support."""

    site: str
    time: Any
    value: Value
    exposure: Exposure = 1.0
    id: Identity | None = None


class _Count(Plain, gc=False):
    value: Annotated[float, Meta(ge=0, le=LARGEST, multiple_of=1)]


class _Successes(_Count, gc=False):
    def __post_init__(self) -> None:
        if self.exposure % 1 or self.value > self.exposure:
            raise ValueError


class _Positive(Plain, gc=False):
    value: Annotated[float, Meta(ge=SMALLEST_POSITIVE, le=LARGEST)]


def plain_type(*, discrete: bool, trials: bool, positive: bool) -> type[Plain]:
    """The reading of a family that has these traits."""
    return _Successes if trials else _Count if discrete else _Positive if positive else Plain
