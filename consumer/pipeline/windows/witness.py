"""What the last three sites heard on a partition say of the time.

Three are enough to outvote any one, and few enough for Kafka's commit metadata.
"""

from math import inf
from typing import Final

Witness = tuple[int, float, float, float, int]
"""A site's unbroken run of readings: the site's row, the run's first and last times, the time that
it vouches for, and how many periods it has gone through in order. It is a plain tuple because most
readings make a new one."""

SITE: Final = 0
FIRST: Final = 1
LAST: Final = 2
CLAIM: Final = 3
STEPS: Final = 4

NOBODY: Witness = (-1, -inf, -inf, -inf, 0)

Panel = tuple[Witness, Witness, Witness]
"""Three different sites, the latest first."""

EMPTY: Panel = (NOBODY, NOBODY, NOBODY)


def extend(run: Witness, time: float, period: float, reach: float) -> Witness:
    """The run with one more reading. A leap beyond `reach` is claimed once the next confirms it."""
    site, first, last, _, steps = run
    if time > last + reach:
        return site, first, time, last, 0
    if time < last - reach:
        return site, min(first, time), time, time, 0
    return site, first, time, time, steps + int(time // period - last // period)
