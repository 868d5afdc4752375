"""What is filtered (`Model`), and what is reported about it (`Outputs`)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from filtercore.numerics.arrays import Floats

Entry = TypeVar("Entry")


class ModelError(ValueError):
    """A model that cannot be built, or data that it cannot take. The message names the fix."""


def entry(table: Mapping[str, Entry], key: str, name: str) -> Entry:
    """What `name`, the value of the setting `key`, stands for. Raises ModelError."""
    if name not in table:
        raise ModelError(f"{key}: {name!r} is none of {', '.join(table)}")
    return table[name]


@dataclass(frozen=True)
class Places:
    """Points in space: a network's sites, or the targets of a map."""

    coordinates: Floats
    """(n, 2): latitude and longitude in degrees when `on_globe`, otherwise x and y."""
    on_globe: bool = False
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """Covariates that are fixed in time, each (n,)."""

    def __len__(self) -> int:
        return len(self.coordinates)


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The paper's conjugate prior. None leaves the choice to the engine."""

    a0: float | None = None
    s0: float | None = None
    b0: float | None = None
    q0: float | None = None
    c0: float | None = None
    r0: float | None = None


@dataclass(frozen=True, kw_only=True)
class Range:
    """The fine and coarse grids of the range phi. None follows from the sites' distances."""

    min: float | None = None
    max: float | None = None
    points: int | None = None
    coarse: tuple[float, ...] | None = None
    span: tuple[float, float] | None = None
    """Stands in for what the sites' distances give, so that the grid can stay as sites change."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """A latent autoregressive field at fixed sites, seen through an exponential family."""

    sites: Places
    family: str = "poisson"
    dispersion: float | None = None
    """Of one reading, in a family that has one. None has the moment engine learn it."""
    knee: float = 1.0
    """For the skewed family: the amount above which errors grow in proportion to it."""
    limit: float = 0.0
    """For the skewed family: the amount under which a sensor reads 0."""
    covariates: tuple[str, ...] = ("intercept",)
    varying: tuple[str, ...] = ()
    """Further covariates, whose values arrive with each period."""
    holidays: tuple[str, ...] = ()
    """For the covariate `holiday`: calendars such as "NZ-AUK", and dates such as "2026-12-24"."""
    source: tuple[float, float] | None = None
    correlation: str = "exponential"
    nugget: tuple[float, ...] = (0.0,)
    """Candidates for the share of the innovations' variance that is each site's own."""
    smoothness: tuple[float, ...] = (1.5,)
    """Candidates for the Matern smoothness; the other correlations have none."""
    range: Range = Range()
    prior: Prior = Prior()
    noise: Literal["none", "robust"] = "none"
    freedom: float | None = None
    """The degrees of freedom of innovations like Student's t. None makes them normal."""
    period_days: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What each step reports. None of it affects the state."""

    interval: float = 0.9
    thresholds: Floats | None = None
    """(n,): the rate whose exceedance is reported at each site; NaN where none is set."""
    horizons: tuple[int, ...] = ()
    """How many periods ahead to forecast the rate."""
    targets: Places | None = None
    target_threshold: float | None = None
