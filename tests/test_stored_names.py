"""The keys under which things are stored. A rename in Python must not change one.

To rename a field, give it `msgspec.field(name=...)`. A new key is added to the file by hand.
"""

import json
from pathlib import Path

import msgspec
import numpy as np
from msgspec import inspect

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.estimation import memory
from consumer.pipeline.windows.saved import SavedIntake
from filtercore import Filter, Model, Moment, Particle, Places
from filtercore import filter as saved_filter
from schemas import snapshot

PINNED = Path(__file__).parent / "data" / "formats" / "names.json"
RECORDS = {
    "manifest": snapshot.Manifest,
    "export": snapshot._File,
    "windows": SavedIntake,
    "memory": memory._Saved,
    "alerts": AlertState,
    "filter": saved_filter._Saved,
}


def keys(kind, path):
    """Each field's path. One that is stored by position has its position in the path too."""
    if hasattr(kind, "fields"):
        by_position = getattr(kind, "array_like", isinstance(kind, inspect.NamedTupleType))
        for place, field in enumerate(kind.fields):
            name = (
                f"{path}.{place}:{field.encode_name}"
                if by_position
                else f"{path}.{field.encode_name}"
            )
            yield name
            yield from keys(field.type, name)
        return
    inner = [getattr(kind, part, None) for part in ("type", "item_type", "value_type")]
    for each in (*inner, *getattr(kind, "types", ()), *getattr(kind, "item_types", ())):
        if each is not None:
            yield from keys(each, path)


def stored_names():
    found = {key for name, kind in RECORDS.items() for key in keys(inspect.type_info(kind), name)}
    sites = Places(np.array([[0.0, 0], [1, 0], [0, 1]]))
    for name, engine in ("moment", Moment()), ("particle", Particle(samples=40, sweeps=3)):
        online = Filter(Model(sites=sites), engine)
        online.run([[1, 2, 3], [3, 2, 1]])
        body = online.save()[len(b"fieldwatch filter 2\n") + 4 :]
        found |= {f"{name}.{key}" for key in msgspec.msgpack.decode(body)["state"]}
    return sorted(found)


def test_no_stored_name_has_changed():
    assert stored_names() == json.loads(PINNED.read_text())
