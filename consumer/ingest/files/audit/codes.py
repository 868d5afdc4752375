"""Numbers that stand for a gap, such as -999."""

import re
from collections.abc import Iterator
from math import inf

from consumer.ingest.files.audit.doubt import Doubt, or_trust, toml
from schemas.wording import counted, shown

_KEPT = 20
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|8{4,}|7{4,}|3276[78]|6553[56]|2147483647)|-888|-777|-2147483648"
)
_SMALL_CODES = (-1, -9)
_OFTEN = 3


class Extremes:
    """Counts the lowest and the highest few of the different values."""

    def __init__(self) -> None:
        self.counts: dict[float, int] = {}
        self.low, self.high = inf, -inf
        """A value between these need not be noted."""

    def note(self, value: float) -> None:
        """One more value."""
        self.counts[value] = self.counts.get(value, 0) + 1
        if len(self.counts) > 4 * _KEPT:
            ranked = sorted(self.counts)
            self.low, self.high = ranked[_KEPT - 1], ranked[-_KEPT]
            self.counts = {each: self.counts[each] for each in ranked[:_KEPT] + ranked[-_KEPT:]}

    def doubts(self, column: str) -> Iterator[Doubt]:
        """One, if any values are far from the rest and look like codes or often recur."""
        if codes := self._codes():
            times = counted(sum(self.counts[code] for code in codes), "reading")
            problem = (
                f"{shown(column)} is {' or '.join(map(shown, codes))} in {times}, "
                "far from the rest, like a code for a gap"
            )
            fix = f"add {toml(codes)} to input.files.missing, {or_trust(column)}"
            plain = [int(code) if code.is_integer() else code for code in codes]
            yield Doubt(problem, fix, {"input.files.missing": plain})

    def _codes(self) -> list[float]:
        ranked = sorted(self.counts)
        suspects = [value for value in ranked if _CODE.fullmatch(shown(value))]
        rest = [value for value in ranked if value not in suspects]
        if not rest:
            return []
        codes = []
        for value in suspects:
            # One 99 may be an outbreak. But no quantity goes down to exactly -99.99 by chance.
            is_likely = not 0 < value < 100 or self.counts[value] >= _OFTEN
            if is_likely and (
                _is_far(value, rest, 3 if value > 0 else 0.5) or value < 0 <= rest[0]
            ):
                codes.append(value)
        if rest[0] in _SMALL_CODES and len(rest) > 1 and rest[1] >= 0:
            # Among values such as 0, 1 and 2, a few of -1 may be one degree of frost.
            is_next = rest[0] == -1 and self.counts[-1] <= self.counts.get(0, 0) < self.counts.get(
                1, 0
            )
            codes += [] if is_next else [rest[0]]
        for value, others in ((rest[0], rest[1:]), (rest[-1], rest[:-1])):
            is_real_zero = value == 0 and all(each.is_integer() for each in others)
            recurs = self.counts[value] >= _OFTEN and len(others) >= 10 and not is_real_zero
            if recurs and value not in codes and _is_far(value, others, 5):
                codes.append(value)
        return sorted(codes)


def _is_far(value: float, ranked: list[float], spans: float) -> bool:
    """Whether it lies so many times their range outside the others, less a glitch or two."""
    glitches = min(2, len(ranked) // 8)
    low, high = ranked[glitches], ranked[-1 - glitches]
    reach = spans * max(high - low, 0.1 * abs(low), 0.1 * abs(high))
    nearest = min(abs(value - each) for each in ranked)
    return not low - reach <= value <= high + reach and nearest > reach / 2
