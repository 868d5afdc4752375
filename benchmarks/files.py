"""How the time and memory of reading a file grow with its rows, for each format and shape."""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

SITES, START = 20, 1_767_225_600
HEADER = ("site", "time", "value")
MOST_GROWTH = 13.0
Row = tuple[Any, ...]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def stamp(hour: int) -> str:
    return datetime.fromtimestamp(START + 3600 * hour, UTC).strftime("%Y-%m-%d %H:%M")


def value(row: int) -> int:
    return row * 7919 % 997


def rows_of(count: int) -> Iterator[Row]:
    return ((f"s{row % SITES}", stamp(row // SITES), value(row)) for row in range(count))


def as_csv(path: Path, header: Iterable[str], rows: Iterable[Row]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def plain(path: Path, count: int) -> None:
    as_csv(path, HEADER, rows_of(count))


def unused_columns(path: Path, count: int) -> None:
    header = (*HEADER, "parameter", "unit", "qc_flag", "lat", "lon")
    as_csv(path, header, ((*row, "no2", "ppb", "valid", 50, 8) for row in rows_of(count)))


def hours_across(path: Path, count: int) -> None:
    days = (
        (f"s{n % SITES}", stamp(n // SITES * 24)[:10], *map(value, range(24 * n, 24 * n + 24)))
        for n in range(count // 24)
    )
    as_csv(path, ("site", "date", *(f"H{hour:02}" for hour in range(1, 25))), days)


def folder(path: Path, count: int) -> None:
    path.mkdir()
    rows = rows_of(count)
    for number in range(count // 2400):
        as_csv(path / f"{number:05}.csv", HEADER, islice(rows, 2400))


def archive(path: Path, count: int) -> None:
    folder(members := path.with_suffix(".members"), count)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for member in members.iterdir():
            packed.write(member, member.name)


def workbook(path: Path, count: int) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(str(path), {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([HEADER, *rows_of(count)]):
            sheet.write_row(number, 0, row)


def parquet(path: Path, count: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table(list(map(list, zip(*rows_of(count), strict=True))), HEADER), path)


def geojson(path: Path, count: int) -> None:
    point = {"type": "Point", "coordinates": [8, 50]}
    features = [
        {"geometry": point, "properties": dict(zip(HEADER, row, strict=True))}
        for row in rows_of(count)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def init(path: Path, count: int) -> None:
    """For `init` itself: a site to every twelve rows, with its place in them."""
    sites = count // 12
    rows = (
        (f"s{n % sites}", stamp(n // sites * 24), value(n), n % sites % 200, n % sites // 200)
        for n in range(count)
    )
    as_csv(path, (*HEADER, "x", "y"), rows)


WRITERS: dict[str, Callable[[Path, int], None]] = {
    each.__name__: each
    for each in (plain, unused_columns, hours_across, folder, archive, workbook, parquet, geojson)
} | {"init": init}


def read(network: Path, file: Path) -> None:
    """Print the sum of the values, and the CPU time of reading them, a child process's included."""
    from consumer.ingest.draft import draft
    from consumer.ingest.files import read_readings
    from consumer.ingest.network import load_network

    def total() -> float:
        return sum(getattr(each, "value", 0) for _, each in read_readings(file, loaded))

    def clock() -> float:
        return time.process_time() + sum(os.times()[2:4])

    loaded = load_network(network)
    if "parquet" in file.name:
        import pyarrow.compute  # noqa: F401 It is loaded at first use, which is no row's cost.
    began = clock()
    if not file.name.startswith("init"):
        print(total(), clock() - began)
        return
    drafted = draft(new := file.with_suffix(".toml"), [file], (), trials=False)
    seconds = clock() - began
    new.write_text(drafted.text)
    drafted.sites_path.write_text(drafted.sites_text or "")
    loaded = load_network(new)
    print(total(), seconds)


def measure(place: Path, name: str, count: int) -> Cost:
    """Both steps have processes of their own, since a child starts with its parent's peak."""
    file, command = place / f"{name}-{count}", [sys.executable, __file__]
    subprocess.run([*command, "--write", name, str(file), f"--rows={count}"], check=True)
    reading = [*command, "--read", str(place / "network.toml"), str(file)]
    child = subprocess.Popen(reading, stdout=subprocess.PIPE)
    _, status, usage = os.wait4(child.pid, 0)
    assert child.stdout is not None
    total, seconds = map(float, child.stdout.read().split() or (0, 0))
    if status or total != sum(map(value, range(count))):
        sys.exit(f"{name}: {count:,} rows were not all read")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=WRITERS, help=", ".join(WRITERS))
    parser.add_argument("--rows", type=int, default=48_000, help="a multiple of 2,400")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--read", nargs=2, type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        return WRITERS[options.write[0]](Path(options.write[1]), options.rows)
    if options.read:
        return read(*options.read)
    worst = 0.0
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(scratch)
        (place / "network.toml").write_text('name = "b"\nsites = "sites.csv"\n')
        as_csv(place / "sites.csv", ("site", "x", "y"), ((f"s{n}", n, 0) for n in range(SITES)))
        for name in options.formats:
            small, large = (measure(place, name, n) for n in (options.rows, 10 * options.rows))
            growth = Cost(*(b / a for a, b in zip(small, large, strict=True)))
            worst = max(worst, *growth)
            print(
                f"{name:15} {small.seconds:5.2f} s, {small.megabytes:3.0f} MB; ten times the rows "
                f"{large.seconds:5.2f} s, {large.megabytes:3.0f} MB: "
                f"time x{growth.seconds:.1f}, memory x{growth.megabytes:.2f}",
                flush=True,
            )
    if worst > MOST_GROWTH:
        sys.exit(f"over the target of x{MOST_GROWTH:g}")
    return None


if __name__ == "__main__":
    main()
