"""Columns that were not used, and say that some rows are bad or are of another quantity."""

from collections import Counter
from collections.abc import Iterator

from consumer.ingest.files.audit.doubt import Doubt, or_trust, toml
from consumer.ingest.files.table import column_key, words_of
from consumer.ingest.gaps import MISSING, folded
from schemas.wording import counted, listed, shown

QUANTITIES = (
    *("parameter", "parametername", "pollutant", "airpollutant", "variable", "element"),
    *("unit", "units", "unitofmeasurement", "unitsofmeasure"),
)
"""The keys of headings that say what was measured, likeliest first."""

_VALIDITY = {"valid", "validity", "ok"}
_FLAGS = {*_VALIDITY, "flag", "flags", "qc", "qa", "qaqc", "quality", "qualifier"}
_INVALID = {"invalid", "not valid", "invalidated"}
_BAD = {*_INVALID, "bad", "rejected", "fail", "failed", "error", "fault", "faulty", "void"}
_FALSE, _TRUE = {"false", "no", "n", "f", "0", "-1", "-99"}, {"true", "yes", "y", "t", "1"}
_GOOD = {
    *(*MISSING, "valid", "ok", "good", "pass", "passed", "verified", "validated", "ratified"),
    *("approved", "provisional", "preliminary", "final", "unverified", "raw"),
}
_MOST_FLAGS = 12


def is_flag(heading: str) -> bool:
    """Whether a heading is that of quality flags, which an air quality index is not."""
    words = set(words_of(heading))
    return bool(words & _FLAGS) and not words & {"air", "water", "index", "percent", "count"}


def doubts_of_column(heading: str, cells: Counter[str], dropped: bool) -> Iterator[Doubt]:
    """`cells` counts the column's cells in rows that were used. `dropped` says some were not."""
    counts: Counter[str] = Counter()
    for cell, count in cells.items():
        counts[folded(cell)] += count
    words = set(words_of(heading))
    bad = _BAD if is_flag(heading) or "status" in words else _INVALID
    if is_flag(heading) and words & _VALIDITY and counts.keys() & _TRUE:
        bad = bad | _FALSE
    if found := sorted(counts.keys() & bad):
        rows = counted(sum(counts[flag] for flag in found), "row")
        fix = f"set input.files.drop = {{ {toml(heading)} = {toml(found)} }}, {or_trust(heading)}"
        settled: dict[str, object] = {"input.files.drop": {heading: found}}
        yield Doubt(f"{shown(heading)} marks {rows} as {listed(found)}", fix, settled)
    elif is_flag(heading) and not dropped and 1 < len(counts) <= _MOST_FLAGS:
        if counts.keys() - _GOOD:
            ranked = [flag for flag, _ in counts.most_common()]
            rarest = [flag for flag in ranked if flag not in _GOOD][-1:]
            example = f"{{ {toml(heading)} = {toml(rarest)} }}"
            yield Doubt(
                f"{shown(heading)} seems to hold quality flags: {listed(ranked)}",
                f"name the bad ones, as in input.files.drop = {example}, {or_trust(heading)}",
            )
    elif column_key(heading) in QUANTITIES and len(counts.keys() - MISSING) > 1:
        yield mixture(f"{shown(heading)} is not the same in every row", heading, cells)


def mixture(problem: str, heading: str, cells: Counter[str]) -> Doubt:
    """The doubt that different things would be added together."""
    kinds = [cell.strip() for cell, _ in cells.most_common() if cell.strip()]
    return Doubt(
        f"{problem} ({listed(kinds, 6)}), so different things may be added together",
        f"choose one, as in input.where = {{ {toml(heading)} = {toml(kinds[0])} }}, "
        + or_trust(heading),
    )
