"""Estimates and maps as GeoJSON (RFC 7946), with flat properties that a GIS can style."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from msgspec import json, structs

from consumer.view.outlines import SQUARE, outlines
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.messages.estimate import Estimate, Forecast, SiteEstimate
from schemas.messages.maps import FieldMap, unpack
from schemas.network import Network
from schemas.wording import shown

Feature = dict[str, Any]

_NO_FORECAST = dict.fromkeys(Forecast.__struct_fields__)


def collection(name: str, features: Iterable[Feature]) -> Iterator[bytes]:
    """A FeatureCollection in pieces, with a line for each feature."""
    yield b'{"type":"FeatureCollection","name":%b,"features":[' % json.encode(name)
    for index, feature in enumerate(features):
        yield (b",\n" if index else b"\n") + json.encode(feature)
    yield b"\n]}\n"


def site_features(network: Network, estimate: Estimate) -> list[Feature]:
    """A point for each site, or its cell. Raises UserError if a site's place is unknown."""
    listed = network.sites
    filed = listed.coordinates[:, ::-1] if listed.on_globe else listed.coordinates
    known = dict(zip(listed.ids, filed.tolist(), strict=True))
    names = dict(zip(listed.ids, listed.names, strict=True))
    places = np.reshape([_place(site, known, network) for site in estimate.sites], (-1, 2)).T
    period = _period(estimate) | {"as_of": estimate.as_of, "revision": estimate.revision}
    geometries = _geometries(places, outlines(network, places), listed.on_globe)
    return [
        _feature(geometry, period | _values(site, names.get(site.site)))
        for site, geometry in zip(estimate.sites, geometries, strict=True)
    ]


def map_features(found: FieldMap) -> list[Feature]:
    """A rectangle about each point of a grid, or a point for each listed target."""
    on_globe = "lat" in found.coordinates
    axes = ("lon", "lat") if on_globe else ("x", "y")
    places = np.array([_short(found.coordinates[axis]) for axis in axes])
    corners = None
    if found.grid:
        sides = np.ptp(places, axis=1) / (np.array(found.grid) - 1)
        corners = places.T[:, :, None] + sides[:, None] * SQUARE
    period = _period(found) | {"threshold": found.threshold}
    rows = np.column_stack([_short(layer) for layer in found.layers.values()]).tolist()
    return [
        _feature(geometry, period | dict(zip(found.layers, row, strict=True)))
        for geometry, row in zip(_geometries(places, corners, on_globe), rows, strict=True)
    ]


def _place(site: SiteEstimate, known: dict[str, list[float]], network: Network) -> Any:
    own = (site.x, site.y_coordinate) if site.lat is None else (site.lon, site.lat)
    if own[0] is None and site.site not in known:
        raise UserError(
            f"{network.sites.path} does not have the estimates' site {shown(site.site)}; "
            "give the network file that made them"
        )
    return known[site.site] if own[0] is None else own


def _values(site: SiteEstimate, name: str | None) -> dict[str, Any]:
    """Named as the columns of `replay --format csv` are."""
    forecast = structs.asdict(site.forecast) if site.forecast else _NO_FORECAST
    groups = {
        "state": structs.asdict(site.state),
        "rate": structs.asdict(site.rate),
        "forecast": forecast,
    }
    return {
        "site": site.site,
        "name": name or None,
        "y": site.y,
        "below": site.below,
        "exposure": site.exposure,
        **{f"{group}_{key}": x for group, values in groups.items() for key, x in values.items()},
        "exceedance": site.exceedance,
        "alerts": " ".join(site.alerts or ()),
    }


def _geometries(places: Floats, corners: Floats | None, on_globe: bool) -> list[dict[str, Any]]:
    shapes = places.T[:, :, None].copy() if corners is None else corners.copy()
    if on_globe:
        # A shape stays whole, on the side of the date line where its middle is.
        middles = (places[0, :, None] + 180) % 360 - 180
        shapes[:, 0] -= 360 * np.round((shapes[:, 0] - middles) / 360)
        shapes[:, 1] = shapes[:, 1].clip(-90, 90)
    rings = shapes.transpose(0, 2, 1).round(9).tolist()
    if corners is None:
        return [{"type": "Point", "coordinates": point} for (point,) in rings]
    return [{"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for ring in rings]


def _short(array: bytes) -> Floats:
    """A map's single-precision numbers, less the digits that widening them would invent."""
    return unpack(array).astype(np.float32).astype(str).astype(float)


def _period(message: Estimate | FieldMap) -> dict[str, Any]:
    return {name: getattr(message, name) for name in ("network", "step", "start", "end")}


def _feature(geometry: dict[str, Any], properties: dict[str, Any]) -> Feature:
    return {"type": "Feature", "geometry": geometry, "properties": properties}
