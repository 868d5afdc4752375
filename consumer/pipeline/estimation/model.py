"""A network file's settings, in the terms of `filtercore`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from hashlib import sha256

import numpy as np
from msgspec import Struct, json, structs

from consumer.pipeline.estimation.maps import grid_over
from filtercore.build import ENGINES, build_engine
from filtercore.engine import Engine
from filtercore.model import Model, ModelError, Outputs, Places, Prior, Range
from filtercore.model.covariates import BUILT_IN
from filtercore.numerics.arrays import Floats
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.network import Network
from schemas.settings.window import DAY
from schemas.sites import Sites
from schemas.wording import listed


@contextmanager
def blaming(network: Network) -> Iterator[None]:
    """Report a model's faults as mistakes in its network file."""
    try:
        yield
    except ModelError as error:
        raise UserError(f"{network.path}: {error}") from None


def engine_of(network: Network, outputs: Outputs, model: Model | None = None) -> Engine:
    """The filter that the network file describes."""
    settings = network.settings.filter
    kind = ENGINES[settings.engine].options
    options = kind(**{field.name: getattr(settings, field.name) for field in fields(kind)})
    with blaming(network):
        return build_engine(model or model_of(network), options, outputs, network.memory_limit)


def model_of(network: Network, span: tuple[float, float] | None = None) -> Model:
    """The statistical model. `span` stands in for the sites' own, in the defaults of the range."""
    model = network.settings.model
    return Model(
        sites=places_of(network.sites, model.covariates),
        family=model.family,
        dispersion=model.dispersion,
        knee=model.knee,
        limit=model.limit,
        covariates=model.covariates,
        holidays=model.holidays if isinstance(model.holidays, tuple) else (model.holidays,),
        varying=model.varying,
        source=model.source,
        correlation=model.correlation,
        nugget=model.nugget if isinstance(model.nugget, tuple) else (model.nugget,),
        smoothness=model.smoothness if isinstance(model.smoothness, tuple) else (model.smoothness,),
        range=Range(**structs.asdict(model.range), span=span),
        prior=Prior(**structs.asdict(model.prior)),
        noise=model.noise,
        freedom=model.freedom,
        period_days=seconds(network.settings.window.period) / DAY,
    )


def outputs_of(network: Network) -> Outputs:
    """What each step reports."""
    estimates = network.settings.estimates
    mapped = network.settings.maps.threshold
    if mapped is None and not isinstance(estimates.threshold, str):
        mapped = estimates.threshold
    return Outputs(
        interval=estimates.interval,
        thresholds=thresholds_of(network),
        horizons=tuple(sorted(set(estimates.horizons))),
        targets=_targets(network),
        target_threshold=mapped,
    )


def thresholds_of(network: Network) -> Floats | None:
    """Each site's threshold, with NaN where it has none."""
    threshold, sites = network.settings.estimates.threshold, network.sites
    if isinstance(threshold, str):
        return sites.columns.numbers(threshold, allow_missing=True)
    return None if threshold is None else np.full(len(sites.ids), float(threshold))


def _targets(network: Network) -> Places | None:
    settings, covariates = network.settings, network.settings.model.covariates
    sites = places_of(network.sites, covariates)
    if settings.maps.targets is not None:
        points = network.targets
        assert points is not None, "ready_to_filter reads the targets"
        if points.on_globe != sites.on_globe:
            axes = "lat and lon" if sites.on_globe else "x and y"
            raise UserError(f"{points.path}: give the targets as {axes}, like the sites")
        columns = {name: points.columns.numbers(name) for name in sites.columns}
        return Places(points.coordinates, points.on_globe, columns)
    if settings.maps.grid is None:
        return None
    if sites.columns:
        raise UserError(
            f"{network.path}: maps.grid has no values of the covariate {listed(sites.columns)}; "
            "list the points with their covariates in a file, and name it in maps.targets"
        )
    return grid_over(sites, settings.maps)


def places_of(sites: Sites, covariates: tuple[str, ...]) -> Places:
    """Points, with those of their columns that serve as covariates."""
    used = [name for name in covariates if name not in BUILT_IN and name in sites.columns]
    return Places(
        sites.coordinates, sites.on_globe, {name: sites.columns.numbers(name) for name in used}
    )


def fingerprint_of(network: Network) -> dict[str, str]:
    """Each setting that the filter's state depends on, so that a difference names the change.

    Defaults are left out: a setting added by a later release must not disown old snapshots.
    """
    settings, ids = network.settings, network.sites.ids
    found = {
        "window.period": f"{seconds(settings.window.period):.0f}s",
        "window.timezone": settings.window.timezone,
        "filter.engine": settings.filter.engine,
        **dict(_stated("model", settings.model)),
    }
    if settings.window.week_start != "monday":
        found["window.week_start"] = settings.window.week_start
    used = {f"filter.{field.name}" for field in fields(ENGINES[settings.filter.engine].options)}
    found |= {key: value for key, value in _stated("filter", settings.filter) if key in used}
    places = places_of(network.sites, settings.model.covariates)
    found["coordinates"] = "lat, lon" if places.on_globe else "x, y"
    if settings.discovery.enabled:
        # The sites are then part of the state, and may change.
        return found | {"discovery.enabled": "true"}
    rows = np.column_stack([places.coordinates, *places.columns.values()])
    for site, row in zip(ids, rows.tolist(), strict=True):
        found[f"site {site}"] = ", ".join(map(repr, row))
    found["the order of the sites"] = sha256(json.encode(ids)).hexdigest()[:8]
    return found


def _stated(table: str, section: Struct) -> Iterator[tuple[str, str]]:
    for field in structs.fields(section):
        key, value = f"{table}.{field.name}", getattr(section, field.name)
        if isinstance(value, Struct):
            yield from _stated(key, value)
        elif value != field.default:
            yield key, json.encode(value).decode()
