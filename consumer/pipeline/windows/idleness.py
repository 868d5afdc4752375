"""Which sites may still hold back a partition that has been read to its end.

None of this is saved: a new owner waits for `idle` before it excuses any partition.
"""

from dataclasses import dataclass
from math import inf

from consumer.pipeline.windows.witness import Panel

# A site is catching up if, within one `idle`, it outruns real time by this factor and closes this
# share of its distance from the network. A clock that is merely slow does not.
_PACE, _GAIN = 2.0, 0.01


@dataclass(slots=True)
class _Activity:
    claim: float
    highest: float
    moved: float = -inf
    """When its claim last rose."""
    gained: float = -inf
    """When it was last seen catching up."""
    baseline: tuple[float, float, float] = (-inf, inf, -inf)
    """When its pace began to be measured, its highest claim then, and the network's time then."""


class Idleness:
    """Follows each witness from one tick to the next."""

    def __init__(self, idle: float) -> None:
        self._idle = idle
        self._sites: dict[tuple[int, int], _Activity] = {}

    def know(self, partition: int, panel: Panel) -> None:
        """These claims are old news, so they show no activity."""
        for site, _, _, claim, _ in panel:
            self._sites[partition, site] = _Activity(claim, claim)

    def observe(self, partition: int, panel: Panel, latest: float, now: float) -> set[int]:
        """Compare the witnesses with the last tick's. Returns the sites whose time has moved on."""
        moved = set()
        for site, _, _, claim, _ in panel:
            if site < 0:
                break
            # A newcomer may be the start of a backfill, so it is waited for once.
            seen = self._sites.setdefault((partition, site), _Activity(-inf, claim, gained=now))
            if claim > seen.claim:
                seen.moved = now
                moved.add(site)
            seen.claim, seen.highest = claim, max(claim, seen.highest)
            since, was, network_was = seen.baseline
            advance = seen.highest - was
            gain = advance - (latest - network_was)
            if advance >= _PACE * self._idle and gain >= _GAIN * max(network_was - was, 0):
                seen.gained, since = now, -inf
            if now - since >= self._idle:
                seen.baseline = (now, seen.highest, latest)
        return moved

    def hold(self, partition: int, panel: Panel, now: float) -> float:
        """The time that two active sites are at or before, or one that is catching up."""
        since = now - self._idle
        sites = [self._sites[partition, site] for site, *_ in panel if site >= 0]
        active = sorted(seen.claim for seen in sites if seen.moved > since)
        catching_up = [seen.highest for seen in sites if seen.gained > since]
        return min(active[1:2] + catching_up, default=inf)
