"""What must hold for any bytes in a table of any shape, an archive, Parquet or GeoJSON."""

import json

from consumer.ingest.draft import draft
from schemas.errors import UserError
from tests.consumer.ingest.writers import parquet, zipped
from tests.fuzz import targets


def tables(data):
    targets.readings(data)


def packed(data):
    targets.readings(data)
    targets.sites(data)


def geojson(data):
    """The same, from seeds that are text, which a fuzzer gets much further with."""
    packed(data)


def init(data):
    """With a sites file and without, it drafts a network or says why not."""
    sites, file = targets._written("s.csv", targets.SITES.encode()), targets._written("r", data)
    for files in ([sites, file], [file]):
        try:
            drafted = draft(file.with_name("new.toml"), files, (), trials=False)
            said = drafted.account
        except UserError as error:
            said = str(error).splitlines()
        assert all(line.isprintable() for line in said)


_HOURS = ",".join(f"H{hour:02},V{hour:02}" for hour in range(19, 25))
_TABLES = [
    f"site,year,month,day,{_HOURS}\na,2026,3,2{',1,V' * 6}\n".encode(),
    b"site,lat,lon,1/22/20,1/23/20\na,1,2,3,4\nsite,lat,lon,2020-02,2020Q2\nb,1,3,5,6\n",
    b"site,MMWR Year,MMWR Week,count,mean,qc\na,2024,1,24,1.5,ok\na,2024,53,24,-999,bad\n",
    b"site,date,end time,unit,no2,x,y,epsg\na,20260302,24:00,ppb,1,5e5,0,32632\n"
    b"a,20260302,24:00,ppm,2,5e5,0,32632\n",
    b"date,a,b\n2026030200,1,2\ndate,b,007\n2026030224,3,4\n",
    b"time,lat,lon\n2026-03-02,50,8\n2026-03-03,50.1,8.2\n",
]
_RING = [[179, 0], [180, 0], [180, 2], [179, 0]]
_GEOMETRIES = [
    {"type": "Point", "coordinates": [8, 50]},
    {"type": "MultiPolygon", "coordinates": [[_RING, _RING[::-1]]]},
    {"type": "GeometryCollection", "geometries": [{"type": "LineString", "coordinates": _RING}]},
]
_FEATURES = [
    {"id": site, "properties": {"time": "2026-03-02", "value": 1, "tube": 2}, "geometry": geometry}
    for site, geometry in zip(("a", "b", 7), _GEOMETRIES, strict=True)
]
_GEOJSON = [
    json.dumps({"type": "FeatureCollection", **more, "features": _FEATURES}).encode()
    for more in ({}, {"crs": {"properties": {"name": "EPSG:3857"}}})
]

SEEDS = {
    tables: _TABLES,
    packed: [
        zipped({"a.csv": b"time,value\n2026-03-02,1", "in.zip": zipped({"r": _TABLES[1]})}),
        parquet(("site", "time", "value", "x", "y"), [("a", "2026-03-02", 1.5, 0, {"n": 1})]),
    ],
    geojson: _GEOJSON,
    init: [*_TABLES, _GEOJSON[0]],
}
