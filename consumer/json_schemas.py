"""JSON Schemas of the messages and the network file, generated from their types.

`python -m consumer.json_schemas FOLDER` writes them.
"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from consumer.ingest.formats import MESSAGE_FORMATS
from schemas.limits import READINGS_IN_RECORD
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.messages.plain import Exposure, Identity, Value
from schemas.messages.rejected import Rejected
from schemas.settings import Settings


class Reading(Struct):
    """One sample from one sensor, for a network that maps no fields in `[input]`."""

    site: Annotated[str | int, Meta(description="An id in the sites file.")]
    time: Annotated[str | float, Meta(description="RFC 3339 text, or an epoch time.")]
    value: Annotated[
        Value | Annotated[str, Meta(pattern="^<")],
        Meta(description='Within the support of the network\'s family, or a limit such as "<0.5".'),
    ]
    exposure: Annotated[Exposure, Meta(description="The effort behind the value.")] = 1.0
    id: Annotated[Identity | int | None, Meta(description="A repeat of it is not counted.")] = None


_TYPES: dict[str, Any] = {
    "reading": Reading
    | Annotated[list[Reading], Meta(min_length=1, max_length=READINGS_IN_RECORD)],
    "estimate": Estimate,
    "alert": Alert,
    "map": FieldMap,
    "rejected": Rejected,
    "network": Settings,
}


def json_schemas() -> dict[str, str]:
    """The text of each schema, by file name."""
    return {
        f"{name}.schema.json": json.dumps(_schema(kind), indent=2) + "\n"
        for name, kind in _TYPES.items()
    }


def _schema(kind: Any) -> dict[str, Any]:
    schema = msgspec.json.schema(kind)
    for definition in schema["$defs"].values():
        for field in definition.get("properties", {}).values():
            if "$ref" in field:
                field.pop("default", None)  # It only repeats the defaults of the table's own keys.
    if kind is Settings:
        schema["$defs"]["InputSettings"]["properties"]["format"]["enum"] = sorted(MESSAGE_FORMATS)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    (folder,) = map(Path, sys.argv[1:])
    for file_name, text in json_schemas().items():
        (folder / file_name).write_text(text, encoding="utf-8", newline="\n")
