"""A GeoJSON file as a table: a row for each feature, with its properties and its place."""

import json
import re
from typing import Any

import numpy as np

from consumer.ingest.files import limits
from consumer.ingest.files.save_sheets import spelt
from consumer.ingest.files.table import IsHeader, Table, column_key
from consumer.ingest.files.text import InputFile, without_comments
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.limits import LARGEST
from schemas.wording import tidied

_COLLECTION = re.compile(
    r'"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[\s*\{\s*"(type|geometry|properties)"'
)
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
_DEGREES = re.compile(r"CRS:?84|\b4326$")


def is_geojson(file: InputFile) -> bool:
    """Whether a file starts as a collection of features."""
    start = without_comments(file.start()) if file.is_text else ""
    return start.lstrip().startswith("{") and _COLLECTION.search(start) is not None


def read_geojson(file: InputFile, _: IsHeader) -> Table:
    """A row's line is its feature's number, from 1. Raises UserError."""
    try:
        document = json.loads(without_comments(file.text()))
    except json.JSONDecodeError as error:
        raise UserError(f"{file.name}, line {error.lineno}: broken JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise UserError(f"{file.name}: the JSON is too deep or too long") from None
    features = document.get("features")
    if not isinstance(features, list):
        raise UserError(f'{file.name}: the GeoJSON has no list of "features"')
    crs = _crs(document)
    records = []
    names: dict[str, None] = {}
    for number, feature in enumerate(features, 1):
        try:
            records.append(_record(feature, crs))
        except _MALFORMED:
            raise UserError(f"{file.name}: feature {number} is not valid GeoJSON") from None
        names |= dict.fromkeys(records[-1])
        if len(names) > limits.PROPERTIES:
            raise UserError(f"{file.name} has over {limits.PROPERTIES:,} different properties")
    return Table(
        file.name,
        1,
        list(names),
        lambda: enumerate(([record.get(name, "") for name in names] for record in records), 1),
        crs=crs,
    )


def _crs(document: dict[str, Any]) -> str | None:
    """The projection that a file of the older standard names, as QGIS still does."""
    try:
        name = _cell(document["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return None
    return None if _DEGREES.search(name) else name


def _record(feature: dict[str, Any], crs: str | None) -> dict[str, str]:
    cells = {"id": feature["id"]} if "id" in feature else {}
    cells |= feature.get("properties") or {}
    try:
        pieces = _pieces(feature["geometry"]) if feature.get("geometry") else []
        centre: tuple[object, ...] = _centroid(pieces, wraps=crs is None) if pieces else ()
    except _MALFORMED:
        # It is the fault of this row, as any other cell that is no number would be.
        centre = ("a malformed geometry",) * 2
    if centre:
        place = (
            dict(zip(("x", "y"), centre, strict=True))
            if crs
            else {"lat": centre[1], "lon": centre[0]}
        )
        cells = {k: v for k, v in cells.items() if column_key(k) not in place} | place
    return {tidied(_cell(name)): _cell(value) for name, value in cells.items()}


def _cell(value: object) -> str:
    if value is None or isinstance(value, dict | list):
        return ""
    # JSON can hold half a surrogate pair, which nothing else can.
    return spelt(value) if type(value) is float else str(value).encode(errors="replace").decode()


def _pieces(geometry: dict[str, Any]) -> list[tuple[int, int, Floats]]:
    """Each point, line and ring: its dimension, -1 for a hole or else 1, and its vertices."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return [piece for each in geometry["geometries"] for piece in _pieces(each)]
    shapes = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
    dimension = ("Point", "LineString", "Polygon").index(kind.removeprefix("Multi"))
    pieces = []
    for shape in filter(None, shapes):
        for place, ring in enumerate([[[shape]], [shape], shape][dimension]):
            vertices = np.array([(point[0], point[1]) for point in ring], dtype=float)
            if vertices.ndim != 2 or not (np.abs(vertices) <= LARGEST).all():
                raise ValueError
            pieces.append((dimension, -1 if place else 1, vertices))
    return pieces


def _centroid(pieces: list[tuple[int, int, Floats]], wraps: bool) -> tuple[float, float]:
    """The centre of mass of the areas; failing that of the lines, and then of the points."""
    origin = pieces[0][2][0]
    if len(pieces) == len(pieces[0][2]) == 1:
        return float(origin[0]), float(origin[1])
    wraps = wraps and all((np.abs(vertices) <= 360).all() for *_, vertices in pieces)
    mass, moment = np.zeros(3), np.zeros((3, 2))
    for dimension, sign, vertices in pieces:
        here = vertices - origin
        if wraps:
            # A shape that is cut at 180 degrees is put together again.
            here[:, 0] -= 360 * np.round(here[:, 0].mean() / 360)
        after = np.roll(here, -1, axis=0)
        mass[0] += len(here)
        moment[0] += here.sum(axis=0)
        lengths = np.hypot(*(after - here)[:-1].T)
        mass[1] += lengths.sum()
        moment[1] += lengths @ (here + after)[:-1] / 2
        if dimension == 2:
            # The shoelace formula. Publishers wind their rings both ways.
            cross = here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1]
            cross *= sign * np.sign(cross.sum())
            mass[2] += cross.sum()
            moment[2] += cross @ (here + after) / 3
    highest = np.flatnonzero(mass > 1e-30)[-1]
    x, y = (origin + moment[highest] / mass[highest]).tolist()
    return (x + 360 if wraps and x < -180 else x - 360 if wraps and x > 180 else x), y
