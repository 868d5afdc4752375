"""What befalls the demo's network: a monitor joins, a gateway is late, and a release is caught."""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import tomlkit

from consumer.local.simulated.radiation import (
    FIRST_DAY,
    RELEASE_DAY,
    GroundTruth,
    write_radiation_network,
)

_NEWCOMER, _JOINS = "s14", 20
# The sites behind one gateway, and the days for which it holds their readings back.
_GATEWAY, _OFFLINE = ("s03", "s07", "s13"), range(38, 40)
_PLUME = {"s09": 6.0, "s04": 5.0, "s11": 4.0, "s05": 3.5, "s08": 2.5}
_SETTINGS = {
    "window": {"provisional": "12h", "lateness": "3d"},
    "discovery": {"enabled": True},
    "maps": {"bounds": [140.38, 37.03, 141.14, 37.85]},
}

Row = dict[str, str]


def write_demo_network(folder: Path, *, seed: int, days: int) -> GroundTruth:
    """The radiation network, with its readings in the order of their arrival."""
    truth = write_radiation_network(folder, seed=seed, days=days, release=_PLUME)
    settings = tomlkit.parse((folder / "network.toml").read_text(encoding="utf-8"))
    for table, values in _SETTINGS.items():
        settings.setdefault(table, {}).update(values)
    (folder / "network.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")

    sites = {row["site"]: row for row in _read(folder / "sites.csv")}
    newcomer = sites.pop(_NEWCOMER)
    _write(folder / "sites.csv", list(sites.values()))

    rows = [
        row
        for row in _read(folder / "readings.csv")
        if row["site"] != _NEWCOMER or _day(row) >= _JOINS
    ]
    for row in rows:
        row |= newcomer if row["site"] == _NEWCOMER else {"lat": "", "lon": ""}
    # The sites in the plume are sampled at nine that day, so that there is time to warn of it.
    on_the_day = {row["site"]: row for row in reversed(rows) if _day(row) == RELEASE_DAY}
    for row in (row for site, row in on_the_day.items() if site in _PLUME):
        row["time"] = _time(row).replace(hour=9, minute=0).isoformat()
    _write(folder / "readings.csv", sorted(rows, key=_arrival))
    return truth


def _time(row: Row) -> datetime:
    return datetime.fromisoformat(row["time"])


def _day(row: Row) -> int:
    return (_time(row).date() - FIRST_DAY).days


def _arrival(row: Row) -> datetime:
    if row["site"] in _GATEWAY and _day(row) in _OFFLINE:
        return _time(row).replace(hour=13, minute=0) + timedelta(days=_OFFLINE.stop - _day(row))
    return _time(row)


def _read(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _write(path: Path, rows: list[Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
