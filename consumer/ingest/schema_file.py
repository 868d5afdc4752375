"""Reading the Avro or Protobuf schema that `input.schema` names."""

from pathlib import Path

from schemas.catalogue import Catalogue
from schemas.errors import UserError
from schemas.limits import SCHEMA_BYTES
from schemas.network import beside
from schemas.settings import Settings
from schemas.wording import shown


def catalogue_of(path: Path, settings: Settings) -> Catalogue:
    """The catalogue of the network whose file is at `path`. Raises UserError."""
    if (name := settings.input.schema) is None:
        return Catalogue()
    where = f"{path}: input.schema: {shown(name)}"
    try:
        with beside(path, name).open("rb") as file:
            content = file.read(SCHEMA_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is no file's name"
        raise UserError(f"{where}: {cause}; give its path from the network file's folder") from None
    if len(content) > SCHEMA_BYTES:
        raise UserError(f"{where} has over {SCHEMA_BYTES:,} bytes")
    return Catalogue(content)
