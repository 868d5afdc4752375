"""Which legacy code page a file that is not UTF-8 was saved in.

General detectors go by the letter frequencies of prose, and misjudge a short list of place names.
Here a page is judged by how much of the text it turns into well-formed words.
"""

import re
from collections.abc import Collection

WESTERN = "cp1252"
_LATIN = (WESTERN, "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
# For each page, the bytes of its everyday characters.
_EAST_ASIAN = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x82\x83\x88-\x98].|\x81[\x40-\x5b]",
    "cp950": rb"[\xa4-\xc6].",
}
_OTHER = ("cp1251", "cp1253", "koi8_r", "cp866", "cp1255", "cp1256")
_CELLS = re.compile(rb'[^,;\t"\r\n]+')
_WORDS = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_SIGNS = re.compile("[\xa0\xb0\xb5\u2013\u2014\u2018\u2019\u201c\u201d\u20ac\u2116]|[\xb2\xb3]$")


def guess_code_page(sample: bytes, expected: Collection[str]) -> tuple[str, bool]:
    """The likeliest code page, and whether `expected` text, such as site ids, confirms it."""
    cells = dict.fromkeys(cell.strip() for cell in _CELLS.findall(sample) if not cell.isascii())
    joined = b"\n".join(cell[:300] for cell in list(cells)[:2000])
    # Where pages tie, the earlier is the commoner.
    texts = {page: joined.decode(page, "replace") for page in (*_LATIN, *_EAST_ASIAN, *_OTHER)}
    wanted = set(expected)
    matches = {page: len(wanted.intersection(text.split("\n"))) for page, text in texts.items()}
    if any(matches.values()):
        return max(matches, key=matches.__getitem__), True
    return max(texts, key=lambda page: _plausibility(texts[page], page)), False


def _plausibility(text: str, page: str) -> float:
    words = [word for word in _WORDS.findall(text) if not word.isascii()]
    scores = [_word_score(_SIGNS.sub("", word), page) for word in words]
    return sum(scores) / max(len(scores), 1)


def _word_score(word: str, page: str) -> float:
    foreign = [letter for letter in word if not letter.isascii()]
    if not foreign:
        return 1.0
    if page in _EAST_ASIAN:
        usual = (re.fullmatch(_EAST_ASIAN[page], each.encode(page, "replace")) for each in foreign)
        return sum(map(bool, usual)) / len(foreign)
    # A Latin word has some plain letters, and a word in another alphabet has none.
    in_script = 4 * len(foreign) <= 3 * len(word) if page in _LATIN else len(foreign) == len(word)
    if not (in_script and word.isalpha()):
        return 0.0
    if word.istitle():
        return 1.0
    if word.islower() or word.isupper():
        return 1.0 if page in _LATIN else 0.8
    return 0.9 if word.lower() == word.upper() else 0.2
