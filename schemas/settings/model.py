"""`[model]`, `[filter]` and `[estimates]`: what is estimated, how, and what is reported."""

from typing import Annotated, Literal

from msgspec import Meta

from schemas.settings.section import Count, Positive, Section

NotNegative = Annotated[float, Meta(ge=0)]
Share = Annotated[float, Meta(ge=0, lt=1)]


class PriorSettings(Section, frozen=True, kw_only=True):
    """The conjugate prior of alpha, beta and sigma^2."""

    a0: float | None = None
    s0: Positive | None = None
    b0: float | None = None
    q0: Positive | None = None
    c0: Positive | None = None
    r0: Positive | None = None


class RangeSettings(Section, frozen=True, kw_only=True):
    """The fine and coarse grids of the range phi."""

    min: NotNegative | None = None
    max: NotNegative | None = None
    points: Count | None = None
    coarse: tuple[NotNegative, ...] | None = None


class ModelSettings(Section, frozen=True, kw_only=True):
    """The statistical model. Changing it calls for `fieldwatch rebuild`."""

    family: Literal["poisson", "binomial", "gaussian", "gamma", "skewed"] = "poisson"
    dispersion: Positive | None = None
    knee: Positive = 1.0
    limit: NotNegative = 0.0
    covariates: tuple[str, ...] = ("intercept",)
    varying: tuple[str, ...] = ()
    holidays: str | tuple[str, ...] = ()
    source: tuple[float, float] | None = None
    correlation: Literal["exponential", "matern", "spherical", "gaussian"] = "exponential"
    nugget: Share | tuple[Share, ...] = 0.0
    smoothness: Positive | tuple[Positive, ...] = 1.5
    range: RangeSettings = RangeSettings()
    prior: PriorSettings = PriorSettings()
    noise: Literal["none", "robust"] = "none"
    freedom: Annotated[float, Meta(ge=3, le=1000)] | None = None


class FilterSettings(Section, frozen=True, kw_only=True):
    """The engine. `approximation` is for `moment`, which ignores the other keys."""

    engine: Literal["particle", "moment"] = "particle"
    approximation: Literal["none", "local"] = "none"
    variant: Literal["corrected", "paper"] = "corrected"
    proposal: Literal["gaussian", "mean", "skew"] = "mean"
    seed: Annotated[int, Meta(ge=0)] = 0
    samples: Count | tuple[Count, ...] = 500
    proposals: Count = 100
    sweeps: Count = 20

    def __post_init__(self) -> None:
        if self.approximation != "none" and self.engine != "moment":
            raise ValueError(
                f"approximation: the {self.engine} engine has none; "
                'set filter.engine = "moment", or remove it'
            )


class EstimateSettings(Section, frozen=True, kw_only=True):
    """What each estimate reports, and its encoding."""

    encoding: Literal["json", "msgpack"] = "json"
    interval: Annotated[float, Meta(gt=0, lt=1)] = 0.9
    threshold: float | str | None = None
    horizons: tuple[Annotated[int, Meta(ge=1, le=1000)], ...] = ()
