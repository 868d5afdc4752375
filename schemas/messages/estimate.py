"""The estimate that is published for each period."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from schemas.messages.alert import Kind, Membership
from schemas.messages.codec import ALWAYS_1


class Summary(Struct, frozen=True):
    """A posterior mean, standard deviation and central interval."""

    mean: float
    sd: float
    lower: float
    upper: float


class RangeSummary(Summary, frozen=True):
    """The range phi, with the maximiser of its Bayes factor."""

    estimate: float


class Parameters(Struct, frozen=True, omit_defaults=True):
    """The model's parameters."""

    alpha: Summary
    sigma2: Summary
    beta: dict[str, Summary]
    phi: RangeSummary
    nugget: Summary | None = None
    smoothness: Summary | None = None


class Forecast(Struct, frozen=True):
    """The distribution of this period's y given its exposure and earlier periods only."""

    mean: float
    lower: float
    upper: float
    log_density: float
    p_low: float
    p_high: float


class Outlook(Struct, frozen=True, omit_defaults=True):
    """A site's rate some periods ahead."""

    periods: int
    rate: Summary
    exceedance: float | None = None


CounterEvent = Literal["dip", "spike", "correction", "wrap", "reset"]


class CounterValue(Struct, frozen=True):
    """One reading of a running counter. The time is in seconds since 1970."""

    time: float
    value: float


class Fall(Struct, frozen=True):
    """Where a counter would stand had it not fallen, kept for `rises` more rises."""

    time: float
    value: float
    rises: int


class Counter(Struct, frozen=True, omit_defaults=True):
    """The last believed value of a running counter, and all else that the next period needs."""

    time: float
    value: float
    rate: float | None = None
    """The recent rise per second, which is a mean over `weight` seconds."""
    weight: float = 0.0
    rests: bool = False
    """Whether it has been seen to stand still."""
    held: tuple[CounterValue, ...] = ()
    """Later values, which are not yet decided."""
    fall: Fall | None = None
    events: dict[CounterEvent, int] = {}
    """How many of each there have been since the network began."""


Origin = Literal["listed", "moved", "discovered"]
"""Where a site's place comes from: the sites file, a listed site's readings, or another's."""


class SiteEstimate(Struct, frozen=True, omit_defaults=True):
    """One site's data and posterior. `y` and `forecast` are null when it is silent."""

    site: str
    y: int | float | None
    exposure: float
    state: Summary
    rate: Summary
    forecast: Forecast | None
    exceedance: float | None = None
    ahead: tuple[Outlook, ...] = ()
    varying: dict[str, float] | None = None
    counter: Counter | None = None
    below: bool = False
    """Whether `y` is only a limit that the sum was under."""
    alerts: dict[Kind, datetime] | None = None
    """When each alert that is open after this period was raised."""
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y_coordinate: float | None = None
    """A discovered site's place: `lat` and `lon`, or else these two, since `y` is its sum."""
    origin: Origin | None = None
    joined: int | None = None
    """With discovery: the step at which the site joined, or last moved."""
    columns: dict[str, float] | None = None
    """With discovery: its values of the sites file's columns that are covariates."""
    within: tuple[list[float], list[float]] | None = None
    """With `window.provisional`: the y of each part of the closed period, then each exposure."""
    changes: dict[Kind, Membership] | None = None
    """The cluster, onset and size of its open rise or fall."""


class BayesFactor(Struct, frozen=True):
    """The log Bayes factor over the fine grid, relative to its largest value."""

    phi: list[float]
    log: list[float]


class Diagnostics(Struct, frozen=True):
    """How far the estimate can be trusted."""

    engine: str
    readings: int
    sites_reporting: int
    log_score: float | None
    coverage: float | None
    figures: dict[str, float]
    bayes_factor: BayesFactor
    warnings: dict[str, str]


class Estimate(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One period of one network."""

    schema: Literal[1] = ALWAYS_1
    network: str
    step: int
    start: datetime
    end: datetime
    as_of: datetime | None = None
    """In a provisional estimate: it counts the readings dated before this time."""
    revision: int | None = None
    """In a revision: how many times the period has now been published again."""
    part: int | None = None
    parts: int | None = None
    """Where the sites do not fit one message: this is number `part`, from 1, of `parts`."""
    interval: float
    parameters: Parameters
    sites: list[SiteEstimate]
    diagnostics: Diagnostics
    devices: dict[str, Counter] | None = None
    """With `discovery.cell`: each device's running counter, as counters then belong to no site."""
