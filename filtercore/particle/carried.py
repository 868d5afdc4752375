"""All that the engine carries from one period to the next, and its form as named arrays.

Snapshots store these names, and those of the records inside. Never rename one.
"""

from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from filtercore.engine import State
from filtercore.numerics.arrays import Floats
from filtercore.particle.laplace import Observed
from filtercore.particle.population import Population
from filtercore.particle.posterior import Posterior


class Pending(NamedTuple):
    """The latest period, which the settled samples will take in once the next is known."""

    covariates: Floats
    data: Observed


class Carried(NamedTuple):
    """Until there are data, only the step is set."""

    step: int
    """The number of the next period."""
    settled: Population | None = None
    pending: Pending | None = None
    posterior: Posterior | None = None


def packed(record: Any, prefix: str = "") -> State:
    """A record's arrays and numbers, named by their paths."""
    state: dict[str, Any] = {}
    for name, value in record._asdict().items():
        if isinstance(value, tuple):
            state |= packed(value, f"{prefix}{name}.")
        elif value is not None:
            state[prefix + name] = np.asarray(value)
    return state


def unpacked(state: State, kind: Any = Carried, prefix: str = "") -> Any:
    """What `packed` took."""
    values = []
    for name, record in _records(kind).items():
        if record is not None:
            present = any(key.startswith(f"{prefix}{name}.") for key in state)
            values.append(unpacked(state, record, f"{prefix}{name}.") if present else None)
        else:
            array = state[prefix + name]
            values.append(array if array.ndim else array.item())
    return kind(*values)


@cache
def _records(kind: Any) -> dict[str, Any]:
    """For each field, the type of record that it holds, if it holds one."""
    return {
        name: next((part for part in (hint, *get_args(hint)) if hasattr(part, "_fields")), None)
        for name, hint in get_type_hints(kind).items()
    }
