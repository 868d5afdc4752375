"""Files as text."""

from pathlib import Path

from schemas.errors import UserError


def read_text(path: Path) -> str:
    """The whole of a small file."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise UserError(f"{path}: cannot be read: {error}") from None
