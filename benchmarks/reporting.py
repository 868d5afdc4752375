"""What the benchmarks of the filter share: their parts, their tables and their verdict."""

import argparse
import sys
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from filtercore.numerics.arrays import Floats


def parse_parts(parser: argparse.ArgumentParser, parts: Collection[str]) -> argparse.Namespace:
    """The command line, whose `parts` are those that it names, or else all of them."""
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(parts)}")
    arguments.parts = arguments.parts or list(parts)
    return arguments


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, as the docs have it. Each row appears as soon as it is made."""
    print(f"\n{title}\n")
    for cells in (header, ["---"] * len(header)):
        print("|", " | ".join(cells), "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def with_error(values: Floats, form: str = "+.3f") -> str:
    """The mean of independent values, and its standard error."""
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():{form}} ± {error:{form.lstrip('+')}}"


def conclude(misses: Sequence[str]) -> None:
    """Exit with 1 if any target was missed."""
    if misses:
        sys.exit("\n" + "\n".join(f"missed: {miss}" for miss in misses))
