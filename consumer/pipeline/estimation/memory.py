"""What an estimator carries from one period to the next, and its stored form."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.estimation.announced import Announced
from consumer.pipeline.estimation.counters import Counters
from consumer.pipeline.estimation.past import Past
from consumer.pipeline.estimation.roster import Roster
from filtercore.detection.outliers import Outliers
from filtercore.engine import State
from filtercore.numerics.arrays import Floats
from filtercore.numerics.packing import pack, unpack
from filtercore.scoring.misfit import Misfit
from filtercore.scoring.scores import Scores
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Counter
from schemas.snapshot import FORMAT, Format


class Memory(NamedTuple):
    """Never changed in place, so one thread may save it while another takes the next step."""

    step: int
    state: State
    varying: Floats
    """(n, v): each site's last value of each time-varying covariate; NaN before its first."""
    counters: Counters
    scores: Scores
    alerts: AlertState
    misfit: Misfit | None = None
    """None until a period has been filtered."""
    outliers: Outliers = Outliers()
    roster: Roster = Roster()
    """With discovery, the sites that the rows above stand for."""
    devices: dict[str, Counter] = {}  # noqa: RUF012 (never changed in place)
    """With cells, each device's running counter."""
    past: Past = Past()
    announced: Announced = Announced()
    profile: dict[str, Floats] = {}  # noqa: RUF012 (never changed in place)
    """With `window.provisional`, how each site's rate runs through a period."""


class _Saved(Struct, frozen=True, kw_only=True):
    """Later releases must read this: add only fields with defaults."""

    format: Format = FORMAT
    step: int
    state: dict[str, NDArray[Any]]
    varying: Floats
    counters: Counters
    scores: Scores
    alerts: bytes = field(name="watch")
    """Encoded as messages are, which keeps each time's offset."""
    misfit: Misfit | None = None
    outliers: Outliers = Outliers()
    roster: Roster = Roster()
    devices: dict[str, Counter] = {}
    past: Past = Past()
    announced: bytes = b"{}"
    profile: dict[str, Floats] = {}


def dump(memory: Memory) -> bytes:
    """The memory as msgpack."""
    fields = memory._asdict()
    fields["state"] = {name: np.asarray(array) for name, array in memory.state.items()}
    fields["alerts"] = encode(memory.alerts, "msgpack")
    fields["announced"] = encode(memory.announced, "msgpack")
    return pack(_Saved(**fields))


def load(data: bytes) -> Memory:
    """The memory that `dump` saved."""
    saved = unpack(data, _Saved)
    fields: dict[str, Any] = {name: getattr(saved, name) for name in Memory._fields}
    fields["alerts"] = decode(saved.alerts, AlertState)
    fields["announced"] = decode(saved.announced, Announced)
    return Memory(**fields)
