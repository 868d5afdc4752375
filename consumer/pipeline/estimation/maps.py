"""A network's map: where its targets are, and the message that carries it."""

import numpy as np

from consumer.pipeline.estimation.messages import finite
from filtercore.engine import Field
from filtercore.model import Outputs, Places
from filtercore.numerics.arrays import Floats
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap, pack
from schemas.settings.maps import MapSettings

_MARGIN = 0.05


def grid_over(sites: Places, settings: MapSettings) -> Places:
    """The points of `settings.grid`, west to east from the southern row up."""
    assert settings.grid is not None
    # Sites are (lat, lon) or (x, y); a grid is laid out as (east, north) either way.
    axes = slice(None, None, -1 if sites.on_globe else 1)
    west, south, east, north = settings.bounds or _box(sites.coordinates[:, axes], sites.on_globe)
    columns, rows = settings.grid
    mesh = np.meshgrid(np.linspace(west, east, columns), np.linspace(south, north, rows))
    points = np.column_stack([axis.ravel() for axis in mesh])
    return Places(np.ascontiguousarray(points[:, axes]), sites.on_globe)


def _box(points: Floats, on_globe: bool) -> tuple[float, ...]:
    points = points.copy()
    if on_globe and np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1e-6:
        points[:, 0] %= 360  # The network straddles the date line.
    low, high = points.min(axis=0), points.max(axis=0)
    span = high - low
    margin = _MARGIN * np.where(span > 0, span, span.max() or 1.0)
    low, high = low - margin, high + margin
    if on_globe:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
    return (*low.tolist(), *high.tolist())


def map_message(
    field: Field, estimate: Estimate, outputs: Outputs, settings: MapSettings
) -> FieldMap:
    """The map that goes with `estimate`."""
    assert outputs.targets is not None
    layers = {
        "state_mean": field.state.mean,
        "state_sd": field.state.sd,
        "rate_mean": field.rate.mean,
        "rate_lower": field.rate.lower,
        "rate_upper": field.rate.upper,
    }
    if field.exceedance is not None:
        layers["exceedance"] = field.exceedance
    axes = ("lat", "lon") if outputs.targets.on_globe else ("x", "y")
    return FieldMap(
        network=estimate.network,
        step=estimate.step,
        start=estimate.start,
        end=estimate.end,
        interval=estimate.interval,
        threshold=outputs.target_threshold,
        grid=settings.grid,
        coordinates=dict(zip(axes, map(pack, outputs.targets.coordinates.T), strict=True)),
        layers={name: pack(finite(values)) for name, values in layers.items()},
    )
