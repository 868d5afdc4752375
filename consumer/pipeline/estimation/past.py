"""What is kept so that the filter can be run again from any period that may yet be amended."""

from collections.abc import Callable, Iterator
from math import ceil

from msgspec import Struct

from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate


class Version(Struct, frozen=True, array_like=True):
    """A period's latest estimate as msgpack, and its revision: 0 if it has had none."""

    revision: int
    estimate: bytes


class Past(Struct, frozen=True):
    """A few earlier memories, and the estimates since the first of them, each by its step.

    A memory for every period would multiply the snapshot's size by their number. With one for every
    half of `window.lateness` there are three at most, and a revision refits the steps between.
    """

    memories: dict[int, bytes] = {}
    """Each is from just before its step."""
    versions: dict[int, Version] = {}

    def including(self, estimate: Estimate, before: Callable[[], bytes], periods: int) -> "Past":
        """After one more step, of which the last `periods` may be amended."""
        if not periods:
            return Past()
        step = estimate.step
        memories = {n: kept for n, kept in self.memories.items() if step - 1 in self.versions}
        if not memories or step % ceil(periods / 2) == 0:
            memories[step] = before()
        first = max((n for n in memories if n <= step + 1 - periods), default=min(memories))
        versions = {n: version for n, version in self.versions.items() if n >= first}
        versions[step] = Version(estimate.revision or 0, encode(estimate, "msgpack"))
        return Past({n: kept for n, kept in memories.items() if n >= first}, versions)

    def back_to(self, step: int) -> tuple[bytes, "Past", Iterator[Estimate]]:
        """The last memory up to `step`, its past, and the estimates from there to `step`."""
        start = max(n for n in self.memories if n <= step)
        earlier = Past(
            {n: kept for n, kept in self.memories.items() if n < start},
            {n: version for n, version in self.versions.items() if n < start},
        )
        between = (decode(self.versions[n].estimate, Estimate) for n in range(start, step))
        return self.memories[start], earlier, between
