"""Files that a command is asked to write."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from schemas.errors import UserError


def created(path: Path, keep: Iterable[Path]) -> BinaryIO:
    """`path`, emptied and unbuffered, unless it is one of the files to `keep`."""
    try:
        if path.is_file() and any(other.exists() and path.samefile(other) for other in keep):
            raise UserError(f"{path}: this command already uses that file; name another")
        return path.open("wb", buffering=0)
    except OSError as error:
        raise UserError(f"{path}: cannot write it ({error.strerror}); name another") from None
