"""The formats of messages, by their names in `input.format`."""

from consumer.ingest.formats.avro import Avro
from consumer.ingest.formats.base import MessageFormat
from consumer.ingest.formats.line_protocol import LineProtocol
from consumer.ingest.formats.protobuf import Protobuf
from consumer.ingest.formats.senml import SenML
from schemas.settings import Settings
from schemas.wording import listed, shown

MESSAGE_FORMATS: dict[str, type[MessageFormat]] = {
    "auto": MessageFormat,
    "senml": SenML,
    "line": LineProtocol,
    "avro": Avro,
    "protobuf": Protobuf,
}


def format_of(settings: Settings) -> type[MessageFormat]:
    """Raises ValueError if the format is unknown, or does not suit the other settings."""
    name = settings.input.format
    if (found := MESSAGE_FORMATS.get(name)) is None:
        raise ValueError(f"input.format: {shown(name)} is not one of {listed(MESSAGE_FORMATS)}")
    if not all(getattr(settings.input, key) for key in found.required):
        wanted = " and ".join(f'{key} = "{example}"' for key, example in found.required.items())
        raise ValueError(f"input.format: {name!r} needs {wanted} too")
    for key in (key for other in MESSAGE_FORMATS.values() for key in other.own_settings):
        if getattr(settings.input, key) and key not in found.own_settings:
            users = (other for other, kind in MESSAGE_FORMATS.items() if key in kind.own_settings)
            raise ValueError(f"input.{key}: it is for the formats {listed(users)}, not {name!r}")
    return found
