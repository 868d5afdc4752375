"""Running counters, turned into counts and exposure. docs/counters.md gives the rules.

A value that rises as usual is booked at once. Any other is held until later values show whether the
counter came back (a dip or a spike) or went on from there (a wrap, a reset, a correction or a true
burst). Where a count cannot be known its time is not booked either, so no rate is biased.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import islice, pairwise
from math import log, sqrt
from statistics import median
from typing import NamedTuple

from consumer.pipeline.windows.due import CounterSample
from schemas.messages.estimate import Counter, CounterValue, Fall

Counters = tuple[Counter | None, ...]
"""What is known of each site's counter; None before its first value."""

MOST_HELD = 6
_LOOK_AHEAD = 100
_KEPT, _KEPT_IN_SURGE = 0.9, 0.3
_MODULI = sorted(
    [2**n for n in (8, 12, 15, 16, 20, 24, 31, 32, 48)] + [10**n for n in range(4, 15)]
)
_FALL_REMEMBERED = 20


class Booking(NamedTuple):
    """A count over so many seconds, which the value read at `time` has shown."""

    time: float
    rise: float
    seconds: float


def booked(
    samples: Iterable[CounterSample], before: Counter | None
) -> tuple[list[Booking], Counter]:
    """What one period's values of a counter add up to, and the counter after them."""
    values = [CounterValue(float(time), float(value)) for time, value, _ in sorted(samples)]
    steps = _Differencer(before or Counter(values[0].time, values[0].value), values)
    return steps.bookings, steps.settle()


class _Differencer:
    """One counter's values in one period, decided from the oldest on."""

    def __init__(self, counter: Counter, values: Iterable[CounterValue]) -> None:
        self.bookings: list[Booking] = []
        self._last = CounterValue(counter.time, counter.value)
        self._rate, self._weight, self._rests = counter.rate, counter.weight, counter.rests
        self._fall, self._events = counter.fall, defaultdict(int, counter.events)
        self._waiting = deque(counter.held)
        for value in values:
            if value.time > (self._waiting[-1] if self._waiting else self._last).time:
                self._waiting.append(value)

    def settle(self) -> Counter:
        """Book all that can be decided, and give what the next period needs."""
        waiting = self._waiting
        while waiting:
            if self._undo_fall():
                continue
            if self._is_usual():
                self._advance()
            elif not self._decide():
                if len(waiting) <= _LOOK_AHEAD:
                    break
                del waiting[1]
        held = list(waiting)
        del held[1 : max(1, len(held) - MOST_HELD + 1)]
        return Counter(
            *(self._last.time, self._last.value, self._rate, self._weight, self._rests),
            *(tuple(held), self._fall, dict(self._events)),
        )

    def _is_usual(self) -> bool:
        last, new = self._last, self._waiting[0]
        rise, span = new.value - last.value, new.time - last.time
        if rise <= 0:
            return rise == 0
        if self._rate is None:
            rates = [_rate(*pair) for pair in pairwise(islice(self._waiting, 6))]
            if len(rates) > 2:
                return rise <= _likely(median(rates) * span) and not _is_full(last)
            # With no rate to go by, only the first value's own size can vouch for a rise.
            return len(self._waiting) == 1 and rise <= last.value + 10 and not _is_full(new)
        expected = self._rate * span
        if _is_full(new):
            return rise <= 2 * expected
        # Doubt costs nothing when the next value is at hand, and a period's delay when it is not.
        return rise <= (_likely if len(self._waiting) > 1 else _possible)(expected)

    def _decide(self) -> bool:
        """Deal with the oldest waiting value, if the later ones explain it."""
        ahead, last = list(islice(self._waiting, _LOOK_AHEAD)), self._last
        first = ahead[0]
        resumed = next((n for n in range(1, len(ahead)) if self._goes_on(ahead, n)), None)
        for n, (before, new) in enumerate(pairwise(ahead), 1):
            # Once the counter is at work again, only a leap that undoes the first one is a return.
            undoes = (
                first.value < last.value if before.value < new.value else new.value < first.value
            )
            may = resumed is None or n <= resumed or (undoes and not self._is_step(before, new))
            if may and self._comes_back(before, new):
                self._events["dip" if first.value < last.value else "spike"] += 1
                for _ in range(n):
                    self._waiting.popleft()
                self._advance()
                return True
        if resumed is None:
            wrapped = first.value > 0 and self._rate and self._wrap(self._rate, self._rate)
            if not wrapped or _modulus(last.value) > 1.02 * last.value:
                return False
            self._events["wrap"] += 1
            self._break(wrapped, first.time - last.time)
            return True
        level = ahead[resumed - 1].value
        # A value on the way to the new level is real; one that strays from that way is not.
        if first.value == level or (
            min(last.value, level) < first.value < max(last.value, level) and not _is_full(first)
        ):
            self._accept(_rate(ahead[resumed - 1], ahead[resumed]))
        else:
            self._events["dip" if first.value < last.value else "spike"] += 1
            while self._waiting[0].value == first.value:
                self._waiting.popleft()
        return True

    def _is_step(self, before: CounterValue, new: CounterValue) -> bool:
        expected = (self._rate or 0) * (new.time - before.time)
        return 0 <= new.value - before.value <= _likely(expected)

    def _goes_on(self, ahead: list[CounterValue], n: int) -> bool:
        """Whether value `n` shows the counter at work from value `n - 1`."""
        before, new = ahead[n - 1], ahead[n]
        if new.value == before.value:
            # A busy counter that repeats a strange value is stuck, but some do stand still.
            last = self._last.value
            needed = MOST_HELD if new.value < 0.9 * last else 3
            run = [each.value for each in ahead[max(0, n + 1 - needed) : n + 1]]
            may_rest = self._rests or not self._rate or 0.9 * last <= new.value < last
            return may_rest and run == [new.value] * needed and not _is_full(new)
        if new.value < before.value or _is_full(new):
            return False
        if self._rate is None:
            return True
        rate = max(self._rate, _rate(self._last, before))
        usual = new.value - before.value <= _possible(rate * (new.time - before.time))
        # The rate itself may have leapt, which two like rises in a row show.
        return usual or (n > 1 and 0.1 < _rate(ahead[n - 2], before) / _rate(before, new) < 10)

    def _comes_back(self, before: CounterValue, new: CounterValue) -> bool:
        """Whether `new` follows the last believed value better than it follows `before`."""
        last, rate = self._last, self._rate or 0.0
        rise, expected = new.value - last.value, rate * (new.time - last.time)
        if rise < 0 or (before.value > last.value and new.value >= before.value):
            return False
        if new.value < before.value:
            # A fall to well under a doubted value is from a spike; a slight one corrects a burst.
            halfway = new.value < (last.value + before.value) / 2
            return halfway and (self._rate is None or rise <= _possible(expected))
        if self._rate is None:
            return new.value - before.value > 3 * rise
        step = _deviance(new.value - before.value, rate * (new.time - before.time))
        return rise <= _possible(expected) and _deviance(rise, expected) < step

    def _accept(self, rate_after: float) -> None:
        """The oldest waiting value is real. Book as much of the step to it as can be known."""
        last, new, known = self._last, self._waiting[0], self._rate is not None
        rise, span = new.value - last.value, new.time - last.time
        slow, fast = sorted((rate_after if self._rate is None else self._rate, rate_after))
        if rise > 0:
            # A leap that lasts is a true burst, unless it dwarfs all that the counter has done.
            largest = _possible(fast * span)
            if known:
                largest = max(last.value, 30 * largest if self._rate else largest + 3000)
            if rise <= largest:
                self._advance()
            else:
                self._events["correction" if known else "dip"] += 1
                self._break(0, 0)
        elif not known and _is_full(last):
            self._events["spike"] += 1
            self._break(0, 0)
        elif wrapped := self._wrap(rate_after if self._rate is None else self._rate, fast):
            self._events["wrap"] += 1
            self._break(wrapped, span)
        elif 0 <= new.value <= min(_likely(fast * span), (last.value + slow * span) / 2):
            self._events["reset"] += 1
            # The count runs from the reset, which came late in the span if the count is too small.
            expected = slow * span
            late = new.value < expected - 3 * sqrt(expected)
            self._break(new.value, new.value / slow if late else span)
        else:
            self._events["correction" if known or -rise < new.value / 10 else "spike"] += 1
            self._break(0, 0)

    def _wrap(self, rate: float, fastest: float) -> float | None:
        """The count up to the oldest waiting value, if a wrap explains it."""
        last, new = self._last, self._waiting[0]
        modulus, span = _modulus(last.value), new.time - last.time
        count = modulus - last.value + new.value
        if not 0 <= new.value < last.value < modulus or count > _likely(fastest * span):
            return None
        # Few resets happen to come just short of a modulus, so there one sign of a wrap is enough.
        rivals = _deviance(new.value, rate * span), 9 + count / 5
        limit = max(rivals) if modulus <= 1.02 * last.value else min(rivals)
        return count if _deviance(count, rate * span) < limit and modulus < 2 * last.value else None

    def _undo_fall(self) -> bool:
        """A counter that leaps back to where it fell from was in a long dip."""
        fall, new = self._fall, self._waiting[0]
        if fall is None or not 0 <= new.value - fall.value < (fall.value - self._last.value) / 4:
            return False
        if self._is_step(self._last, new):
            return False
        self._events["dip"] += 1
        self._fall, self._last = None, CounterValue(fall.time, fall.value)
        self._advance()
        return True

    def _advance(self) -> None:
        """Book the rise to the oldest waiting value, and learn the rate from it."""
        last, new = self._last, self._waiting.popleft()
        rise, span = new.value - last.value, new.time - last.time
        surged = rise > _likely((self._rate or 0) * span)
        kept = (_KEPT_IN_SURGE if surged else _KEPT) * self._weight
        self._weight = kept + span
        self._rate = (kept * (self._rate or 0) + rise) / self._weight
        self._rests |= rise == 0
        self._book(new, rise, span)

    def _break(self, count: float, span: float) -> None:
        """Go on from the oldest waiting value, which does not follow from the last."""
        last, new = self._last, self._waiting.popleft()
        fell = new.value < last.value and self._rate is not None
        self._fall = Fall(last.time, last.value, _FALL_REMEMBERED) if fell else None
        self._book(new, count, span)

    def _book(self, new: CounterValue, count: float, span: float) -> None:
        self.bookings.append(Booking(new.time, count, span))
        self._last = new
        if count and (fall := self._fall):
            moved = Fall(fall.time + span, fall.value + count, fall.rises - 1)
            self._fall = moved if moved.rises else None


def _likely(expected: float) -> float:
    """The largest count that needs no explaining."""
    return 3 * expected + 10


def _possible(expected: float) -> float:
    """The largest count that is believed on one value's word."""
    return 10 * expected + 100


def _rate(before: CounterValue, after: CounterValue) -> float:
    return (after.value - before.value) / (after.time - before.time)


def _deviance(count: float, expected: float) -> float:
    """The Poisson deviance, with half a count added to each so that zeros are allowed."""
    count, expected = count + 0.5, expected + 0.5
    return 2 * (count * log(count / expected) - count + expected)


def _modulus(value: float) -> int:
    return next((modulus for modulus in _MODULI if modulus > value), _MODULI[-1])


def _is_full(reading: CounterValue) -> bool:
    """Whether it is all ones or all nines, as a failed read of a register often is."""
    return reading.value > 9000 and reading.value + 1 in _MODULI
