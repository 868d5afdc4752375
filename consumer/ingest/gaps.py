"""The marks that stand for a missing reading in a file."""

import unicodedata

from schemas.limits import ID_CHARACTERS
from schemas.settings.files import FileSettings
from schemas.wording import tidied

MISSING = frozenset(
    {
        *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"),
        *("-", "--", "\u2013", "\u2014", ".", "..", "?", "\\n"),
    }
)


class GapMarks:
    """The text and the numbers that stand for a missing reading in a file."""

    def __init__(self, settings: FileSettings) -> None:
        self.texts = MISSING | {folded(each) for each in settings.missing if type(each) is str}
        self.numbers = {each for each in settings.missing if not isinstance(each, str)}

    def include(self, field: object) -> bool:
        """Whether a field of a message is one of them."""
        if isinstance(field, int | float):
            return field != field or field in self.numbers
        return field is None or (type(field) is str and folded(field[:ID_CHARACTERS]) in self.texts)


def folded(cell: str) -> str:
    """A cell in lower case, with no padding, and with plain digits and signs."""
    if cell.isascii() and cell.isprintable():
        return cell.strip().lower()
    return tidied(unicodedata.normalize("NFKC", cell)).replace("\u2212", "-").lower()
