"""Avro and Protobuf, as their own libraries and protoc write them."""

import io
import json
import tempfile
from base64 import b64encode
from importlib.resources import files
from pathlib import Path

import fastavro
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.type import date_pb2
from grpc_tools import protoc

from schemas.catalogue import RegisteredSchema

_folder = tempfile.TemporaryDirectory()
_DECIMAL = """syntax = "proto3"; package confluent.type;
message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"""


def framed(number, message):
    return b"\0" + number.to_bytes(4) + message


def record(name="Reading", **fields):
    """An Avro record's schema."""
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro(schema, datum):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, datum)
    return stream.getvalue()


class Proto:
    """A .proto file compiled by protoc. `imports` has the text of others, by name."""

    def __init__(self, text, imports=(), syntax="proto3"):
        folder = Path(tempfile.mkdtemp(dir=_folder.name))
        sources = {"main.proto": f'syntax = "{syntax}";\n{text}', **dict(imports)}
        for name, source in {"confluent/type/decimal.proto": _DECIMAL, **sources}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(source)
        self.path = folder / "main.desc"
        roots = (folder, files("grpc_tools") / "_proto", Path(date_pb2.__file__).parents[2])
        flags = [*(f"-I{root}" for root in roots), "--include_imports", f"-o{self.path}"]
        assert protoc.main(["protoc", *flags, "main.proto"]) == 0
        compiled = descriptor_pb2.FileDescriptorSet.FromString(self.path.read_bytes()).file
        self._pool = descriptor_pool.DescriptorPool()
        for file in compiled:
            self._pool.Add(file)
        *references, (_, main) = (
            (file.name, b64encode(file.SerializeToString()).decode())
            for file in compiled
            if file.name in sources
        )
        self.registered = RegisteredSchema("PROTOBUF", main, tuple(references))

    def __getitem__(self, name):
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name))


_AVRO_BATCH = {"type": "array", "items": record(site="string", time="long", value="double")}
_AVSC = Path(_folder.name) / "batch.avsc"
_AVSC.write_text(json.dumps(_AVRO_BATCH))
_BATCH = Proto("""message Batch {
    message Reading { string site = 1; int64 time = 2; double value = 3; }
    repeated Reading all = 1; }""")
AVRO_SETTINGS = (f"input.schema={_AVSC}",)
PROTOBUF_SETTINGS = (f"input.schema={_BATCH.path}", "input.readings=all")


def avro_batch(readings):
    return framed(1, avro(_AVRO_BATCH, readings))


def protobuf_batch(readings):
    return framed(1, b"\0" + _BATCH["Batch"](all=readings).SerializeToString())
