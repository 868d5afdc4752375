"""Makes earth.zip from two npm packages of Natural Earth's data. README.md has the commands."""

import json
import sys
import tarfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZIP_LZMA, ZipFile, ZipInfo

import numpy as np

from consumer.view.basemap import LAKE, QUANTUM, STATE_LINE
from filtercore.numerics.arrays import Floats

# The rank of an arc's two ends, which every scale keeps.
_END = 15


class Topology:
    """A TopoJSON file. A point is its longitude and latitude in quanta, and then its rank."""

    def __init__(self, package: Path, member: str, least_rank: int) -> None:
        with tarfile.open(package) as archive:
            file = archive.extractfile(f"package/{member}")
            assert file is not None
            self._content = json.load(file)
        self._least_rank = least_rank
        self._arcs: dict[int, Floats] = {}

    def polygons(self, layer: str) -> Iterator[tuple[dict[str, Any], list[list[int]]]]:
        """Each feature's properties, and its rings as lists of arcs."""
        for feature in self._content["objects"][layer]["geometries"]:
            arcs = feature.get("arcs", [])
            parts = arcs if feature["type"] == "MultiPolygon" else [arcs]
            yield feature.get("properties", {}), [ring for part in parts for ring in part]

    def arc(self, index: int) -> Floats:
        """Ranked by itself, so that the countries on its two sides are simplified alike."""
        if index < 0:
            return self.arc(~index)[::-1]
        if index not in self._arcs:
            scale, origin = (self._content["transform"][key] for key in ("scale", "translate"))
            points = (np.cumsum(self._content["arcs"][index], axis=0) * scale + origin) / QUANTUM
            points[:, 0] = np.unwrap(points[:, 0], period=360 / QUANTUM)
            ranks = _ranks(points)
            self._arcs[index] = np.column_stack([points.round(), ranks])[ranks >= self._least_rank]
        return self._arcs[index]

    def ring(self, arcs: list[int]) -> Floats:
        """With no jump at the date line."""
        points = np.vstack([self.arc(arcs[0])[:1], *(self.arc(index)[1:] for index in arcs)])
        points[:, 0] = np.unwrap(points[:, 0], period=360 / QUANTUM).round()
        if abs(points[0, 0] - points[-1, 0]) > 180 / QUANTUM:
            # Antarctica's coast goes round the world, so it is closed by way of the pole.
            pole = [(points[end, 0], -90 / QUANTUM, _END) for end in (-1, 0)]
            points = np.vstack([points, pole, points[:1]])
        return points


def _ranks(points: Floats) -> Floats:
    """Log2 of the largest tolerance at which Douglas and Peucker's method keeps each point."""
    tolerances = np.full(len(points), 2.0**_END)
    spans = [(0, len(points) - 1, 2.0**_END)]
    while spans:
        first, last, most = spans.pop()
        if last - first < 2:
            continue
        chord, inner = points[last] - points[first], points[first + 1 : last] - points[first]
        along = (inner @ chord / (chord @ chord or 1)).clip(0, 1)
        away = np.hypot(*(inner - np.outer(along, chord)).T)
        far = first + 1 + int(away.argmax())
        tolerances[far] = most = min(most, away.max())
        spans += [(first, far, most), (far, last, most)]
    return np.asarray(np.floor(np.log2(np.maximum(tolerances, 0.5))))


def main(world_atlas: Path, sane_topojson: Path) -> None:
    fine = Topology(world_atlas, "countries-10m.json", least_rank=0)
    # This one's coordinates are rounded to ten quanta, and the lower ranks are only that rounding.
    coarse = Topology(sane_topojson, "dist/world_50m.json", least_rank=3)
    countries = list(fine.polygons("countries"))
    paths = [(k, fine.ring(ring)) for k, (_, rings) in enumerate(countries) for ring in rings]
    paths += [(LAKE, coarse.ring(ring)) for _, rings in coarse.polygons("lakes") for ring in rings]
    paths = [(owner, ring) for owner, ring in paths if len(ring) > 3]
    sides = Counter(
        (state["gu"], max(index, ~index))
        for state, rings in coarse.polygons("subunits")
        for ring in rings
        for index in ring
    )
    paths += [(STATE_LINE, coarse.arc(index)) for (_, index), count in sides.items() if count > 1]

    east, north, ranks = np.vstack([points for _, points in paths]).T
    arrays = {
        "names": np.array([country["name"] for country, _ in countries]),
        "owners": np.array([owner for owner, _ in paths], "<i2"),
        "lengths": np.array([len(points) for _, points in paths], "<i4"),
        "steps": np.diff([east, north], prepend=0).astype("<i4"),
        "ranks": ranks.astype("u1"),
    }
    with ZipFile(Path(__file__).with_name("earth.zip"), "w") as archive:
        for name, array in arrays.items():
            entry = ZipInfo(f"{name}.npy")
            entry.compress_type = ZIP_LZMA
            with archive.open(entry, "w") as file:
                np.save(file, array)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
