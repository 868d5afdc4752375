"""How each format is written, for the contract in test_formats.py.

A writer is given rows of (site, epoch seconds, value).
"""

import json

from tests.consumer.ingest import encoded


def maps(rows):
    return [{"site": site, "time": time, "value": value} for site, time, value in rows]


def senml(rows):
    return json.dumps([{"n": site, "t": time, "v": value} for site, time, value in rows]).encode()


def line_protocol(rows):
    return "".join(f"m,s={site} n={value} {time}000000000\n" for site, time, value in rows).encode()


def csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows)).encode()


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
    "csv": csv,
}
