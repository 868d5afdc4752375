"""The plain reading, which msgspec can parse and check in one pass."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from schemas.limits import ID_CHARACTERS, LARGEST, SMALLEST_EXPOSURE, SMALLEST_GAMMA_VALUE

Value = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Identity = Annotated[str, Meta(min_length=1, max_length=ID_CHARACTERS)]
Exposure = Annotated[float, Meta(ge=SMALLEST_EXPOSURE, le=LARGEST)]


class Plain(Struct, gc=False):
    """A reading of the Gaussian family. The others narrow it to their support."""

    site: str
    time: Any
    value: Value
    exposure: Exposure = 1.0
    id: Identity | None = None


class _Poisson(Plain, gc=False):
    value: Annotated[float, Meta(ge=0, le=LARGEST, multiple_of=1)]


class _Binomial(_Poisson, gc=False):
    def __post_init__(self) -> None:
        if self.exposure % 1 or self.value > self.exposure:
            raise ValueError


class _Gamma(Plain, gc=False):
    value: Annotated[float, Meta(ge=SMALLEST_GAMMA_VALUE, le=LARGEST)]


PLAIN = {"poisson": _Poisson, "binomial": _Binomial, "gaussian": Plain, "gamma": _Gamma}
