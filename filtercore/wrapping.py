"""What the engines that wrap another have in common."""

from typing import Generic, TypeVar

import numpy as np

from filtercore.engine import Field, Period, State
from filtercore.model.families import Family
from filtercore.model.prior import level_and_spread
from filtercore.moment.screening import consensus
from filtercore.numerics.arrays import Floats
from filtercore.numerics.packing import Flattener
from filtercore.predict.mixture import Mixture, field_of

Record = TypeVar("Record")


class Compartment(Generic[Record]):
    """A record that is kept in a state beside the inner engine's arrays, under a prefix."""

    def __init__(self, kind: type[Record], prefix: str) -> None:
        self._flattener, self._prefix = Flattener(kind, {}, prefix), f"{prefix}."

    def split(self, state: State) -> tuple[State, Record | None]:
        """The inner engine's state, and the record if there is one yet."""
        inner = {key: part for key, part in state.items() if not key.startswith(self._prefix)}
        return inner, self._flattener.unflatten(state) if len(inner) < len(state) else None

    def joined(self, inner: State, record: Record | None) -> State:
        """The reverse of `split`."""
        return inner if record is None else {**inner, **self._flattener.flatten(record)}


def unit_of(family: Family, first: Period) -> float:
    """A large variance of x: 1 on a log scale, and the first readings' own otherwise."""
    return level_and_spread(family, consensus(family, first))[1] if family.scale == "mean" else 1.0


def normal_field(
    mean: Floats,
    variance: Floats,
    family: Family,
    interval: float,
    thresholds: Floats | float | None,
) -> Field:
    """The summaries of an x that is normal at each place."""
    normal = Mixture(np.ones(1), mean[:, None], variance[:, None])
    return field_of(normal, family, interval, thresholds)
