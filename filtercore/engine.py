"""The protocol that both engines follow: step(state, period) -> (state, estimate, diagnostics)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from filtercore.numerics.arrays import Floats, Integers, Mask

State = Mapping[str, NDArray[Any]]
"""All that an engine remembers, as named numeric arrays. A step never changes its input."""


class Period(NamedTuple):
    """One period's data at the n sites."""

    y: Floats
    """(n,): the sum of the readings; ignored where the exposure is 0."""
    exposure: Floats
    """(n,): tau; 0 at a silent site."""
    day: float
    """The period's start on the local calendar, in days since Thursday 1970-01-01."""
    varying: Floats | None = None
    """(n, v): the values of `Model.varying`, none missing."""
    offset: Floats | None = None
    """(n,): a known term of x. It is in this period's estimate, and not in horizons or maps."""
    extra_variance: Floats | None = None
    """(n,): added to the variance of each reading's noise, on the scale of x."""
    below: Mask | None = None
    """(n,): whether y is only an upper limit."""


class Summary(NamedTuple):
    """Mean, standard deviation and central interval. Arrays of shape () describe a scalar."""

    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats


class Forecast(NamedTuple):
    """Of this period's y, given its exposure and earlier periods: each (n,), NaN if silent."""

    mean: Floats
    lower: Floats
    upper: Floats
    log_density: Floats
    p_low: Floats
    p_high: Floats


class Field(NamedTuple):
    """The field at a set of places."""

    state: Summary
    rate: Summary
    """The mean of y per unit of exposure."""
    exceedance: Floats | None = None
    """P(rate > threshold); NaN at a place that has no threshold."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The posterior after one period."""

    parameters: Mapping[str, Summary]
    """`alpha`, `sigma2` and `phi`; `nugget` and `smoothness` where the model learns them."""
    phi_estimate: float
    """The maximiser of the Bayes factor."""
    beta: Mapping[str, Summary]
    sites: Field
    forecast: Forecast | None = None
    ahead: Mapping[int, Field] = field(default_factory=dict)
    """The field at the sites, for each of `Outputs.horizons`."""
    map: Field | None = None
    """The field at `Outputs.targets`."""


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """How far the estimate can be trusted. Finite, and the same on every run."""

    figures: Mapping[str, float]
    phi_grid: Floats
    log_bayes_factor: Floats
    """At each point of `phi_grid`, relative to the largest."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """A sentence for each stable code, such as `phi_at_edge`."""


class Engine(Protocol):
    """A filter for one model. It holds constants only, so threads may share it."""

    def start(self) -> State:
        """The state before the first period."""

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        """Take in the next period. The result depends on nothing but the arguments and the seed."""

    def look(self, state: State, period: Period) -> Estimate:
        """The estimate that `period` would lead to, for no more than the cost of a step."""

    def adopt(self, before: "Engine", state: State, rows: Integers) -> State:
        """The state of `before`, whose model differs only in its sites, as this engine's.

        `rows` has each site's row in that model, or -1 for a site that is new or has moved.
        """
