"""Which legacy code page a file that is not UTF-8 was saved in."""

import re
from collections.abc import Collection

WESTERN = "cp1252"
_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1257", "cp1255", "cp1256", "cp874", "mac_roman", "cp850", "cp866", "koi8_r", "euc_jp"),
)
_CELLS = re.compile(rb'[^,;\t"\r\n]+')
# Western text has few accents in a row, and its signs stand outside words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-z])[\xc0-\xff]{2,}(?![A-Za-z])|[^\W\d][\u0192\u02c6\u2020\u2021\u2030]"
    r"|[^\W\d][\xa1-\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][^\W\d]|[\xa3\xa5\xaf\xbc][a-z\xe0-\xff]"
)


def guess_code_page(sample: bytes, expected: Collection[str]) -> tuple[str, bool]:
    """The likeliest code page, and whether `expected` text, such as site ids, confirms it."""
    cells = dict.fromkeys(cell.strip() for cell in _CELLS.findall(sample) if not cell.isascii())
    joined = b"\n".join(list(cells)[:2000])
    readable = {page: text for page in _PAGES if (text := _decoded(joined, page))}
    wanted = set(expected)
    matches = {page: len(wanted.intersection(text.split("\n"))) for page, text in readable.items()}
    if any(matches.values()):
        return max(matches, key=matches.__getitem__), True
    if not readable or (WESTERN in readable and not _NOT_WESTERN.search(readable[WESTERN])):
        return WESTERN, False
    from charset_normalizer import from_bytes

    best = from_bytes(joined, cp_isolation=list(readable)).best()
    return best.encoding if best else next(iter(readable)), False


def _decoded(data: bytes, page: str) -> str | None:
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        return None
