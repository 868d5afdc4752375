"""A stand-in schema registry, and producers that write through Confluent's own serializers."""

import json
import urllib.error
import urllib.request
from datetime import datetime
from decimal import Decimal
from functools import cache
from urllib.parse import unquote, urlsplit

from confluent_kafka import schema_registry as confluent
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from tests.consumer.connections.web import StandIn
from tests.consumer.ingest.encoded import Proto, record

_NAMING = {"subject.name.strategy": confluent.topic_subject_name_strategy}


class StandInRegistry(StandIn):
    """With the URL of a `real` registry, it passes each request on, and only adds its faults."""

    def __init__(self, context=None, real=None):
        super().__init__(context)
        self.schemas, self.subjects, self._real = {}, {}, real

    def add(self, subject, entry):
        """Register a schema, and return its id."""
        known = (number for number, each in self.schemas.items() if each == entry)
        number = next(known, max(self.schemas, default=0) + 1)
        self.schemas[number] = entry
        if number not in (versions := self.subjects.setdefault(subject, [])):
            versions.append(number)
        return number

    def respond(self, path, body):
        if self._real:
            return _forwarded(self._real + path, body)
        match [unquote(step) for step in urlsplit(path).path.split("/")[1:]]:
            case ["schemas", "ids", number]:
                entry = self.schemas.get(int(number))
                return (200, entry) if entry else _absent(40403)
            case ["subjects", subject, "versions"] | ["subjects", subject] if body:
                number = self.add(subject, body)
                return self._version(subject, self.subjects[subject].index(number) + 1)
            case ["subjects", subject, "versions", version]:
                return self._version(subject, int(version))
        return _absent(404)

    def _version(self, subject, version):
        if not 0 < version <= len(self.subjects.get(subject, ())):
            return _absent(40402)
        number = self.subjects[subject][version - 1]
        return 200, self.schemas[number] | {"subject": subject, "version": version, "id": number}


def _absent(code):
    return 404, {"error_code": code, "message": "not found"}


def _forwarded(url, body):
    headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    try:
        with urllib.request.urlopen(request, timeout=30) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


def avro_writer(url, topic, version):
    """From a plain reading to a value. Version 2 has a reference, and moves and retypes fields."""
    client, references = confluent.SchemaRegistryClient({"url": url}), []
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    schema = record(site="string", time=stamp, value=["null", "long"])
    if version == 2:
        place = confluent.Schema(json.dumps(record("org.Place", id="string")), "AVRO")
        client.register_schema(f"{topic}/place", place)
        references = [confluent.SchemaReference("org.Place", f"{topic}/place", 1)]
        decimal = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
        micros = stamp | {"logicalType": "timestamp-micros"}
        schema = record(value=decimal, note=["null", "string"], time=micros, place="org.Place")
    schema = confluent.Schema(json.dumps(schema), "AVRO", references)
    serializer = AvroSerializer(client, schema, conf=_NAMING)

    def write(reading):
        datum = reading | {"time": datetime.fromisoformat(reading["time"])}
        if version == 2:
            datum |= {"value": Decimal(reading["value"]), "place": {"id": reading["site"]}}
        return serializer(datum, SerializationContext(topic, "value"))

    return write


@cache
def _message_type(version):
    stamp = 'import "google/protobuf/timestamp.proto";'
    fields = "google.protobuf.Timestamp time = 2; int64 value = 3;"
    if version == 1:
        return Proto(f"{stamp} message Reading {{ string site = 1; {fields} }}")["Reading"]
    place = {"org/place.proto": 'syntax = "proto3"; package org; message Place { string id = 1; }'}
    text = f"""{stamp} import "org/place.proto"; message Other {{}}
        message Outer {{ message Reading {{ {fields} org.Place place = 4; }} }}"""
    return Proto(text, place)["Outer.Reading"]


def protobuf_writer(url, topic, version):
    """The same. Version 2 has a reference, and is a type nested in its file's second."""
    kind = _message_type(version)
    serializer = ProtobufSerializer(kind, confluent.SchemaRegistryClient({"url": url}), _NAMING)

    def write(reading):
        where = {"site": reading["site"]} if version == 1 else {"place": {"id": reading["site"]}}
        time = datetime.fromisoformat(reading["time"])
        message = kind(time=time, value=reading["value"], **where)
        return serializer(message, SerializationContext(topic, "value"))

    return write


WRITERS = {"avro": avro_writer, "protobuf": protobuf_writer}
