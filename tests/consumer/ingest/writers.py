"""How each format is written, for the contract in test_formats.py.

A writer is given rows of (site, epoch seconds, value).
"""

import io
import json
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from tests.consumer.ingest import encoded


def maps(rows):
    return [{"site": site, "time": time, "value": value} for site, time, value in rows]


def senml(rows):
    return json.dumps([{"n": site, "t": time, "v": value} for site, time, value in rows]).encode()


def line_protocol(rows):
    return "".join(f"m,s={site} n={value} {time}000000000\n" for site, time, value in rows).encode()


def csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows)).encode()


def geojson(header, rows):
    features = [
        {"type": "Feature", "properties": dict(zip(header, row, strict=True))} for row in rows
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def parquet(header, rows, **options):
    columns = [list(column) for column in zip(*rows, strict=True)]
    pq.write_table(pa.table(columns, names=list(header)), saved := io.BytesIO(), **options)
    return saved.getvalue()


def zipped(members):
    """An archive of each member's name and content."""
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def workbook(sheets):
    """An xlsx file of each sheet's name and rows. A name that starts with `_` is hidden."""
    options = {"in_memory": True, "default_date_format": "dd/mm/yy hh:mm"}
    with xlsxwriter.Workbook(saved := io.BytesIO(), options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name.startswith("_"):
                sheet.hide()
    return saved.getvalue()


# The settings that each format needs, and the value of one record that holds the rows.
MESSAGES = {
    "auto": ((), lambda rows: json.dumps(maps(rows)).encode()),
    "senml": ((), senml),
    "line": (("input.site=tags.s", "input.value=fields.n"), line_protocol),
    "avro": (encoded.AVRO_SETTINGS, lambda rows: encoded.avro_batch(maps(rows))),
    "protobuf": (encoded.PROTOBUF_SETTINGS, lambda rows: encoded.protobuf_batch(maps(rows))),
}

# The bytes of a file. The writer of a TableFormat is given a header first, and any cells.
FILES = {
    "json": lambda rows: json.dumps(maps(rows), indent=1).encode(),
    "lines": lambda rows: "".join(json.dumps(each) + "\n" for each in maps(rows)).encode(),
    "geojson": geojson,
    "parquet": parquet,
    "csv": csv,
}
