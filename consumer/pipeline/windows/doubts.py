"""Findings about time: whose clock is not believed, and why periods are not closing."""

from collections.abc import Iterator
from math import inf

from consumer.pipeline.windows.tumbling import Windows
from consumer.pipeline.windows.witness import CLAIM, SITE
from schemas.finding import Finding
from schemas.network import Network

MOST_SITES = 10
"""The most sites that are named at once, since each is a series in Prometheus."""

# The least time, in seconds, that a doubt stands, and that a watermark must stall to be named.
_STANDS, _STALL = 600.0, 10.0


class Doubts:
    """Remembers for a while each site whose clock was doubted. None of it is saved."""

    def __init__(self, network: Network, windows: Windows) -> None:
        self._network, self._windows, self._clock = network, windows, windows.clock
        self._sites: dict[int, tuple[float, Finding]] = {}
        self._stands = max(_STANDS, 2 * self._clock.period)
        self._watermark, self._moved = -inf, inf
        self._stalled: list[Finding] = []

    def doubt(self, site: int, why: str, now: float) -> None:
        """Name a site, unless as many as may be are named already."""
        if site in self._sites or len(self._sites) < MOST_SITES:
            name = self._network.sites.ids[site]
            text = f"the clock of site {name} is not believed: {why}"
            self._sites[site] = (now, Finding("site_clock", name, text))

    def review(self, now: float, watermark: float, heard: set[int]) -> None:
        """Look at the clock during a tick. `heard` holds the partitions that brought readings."""
        clock, windows = self._clock, self._windows
        self._sites = {s: d for s, d in self._sites.items() if now - d[0] < self._stands}
        for site, time in windows.take_fast().items():
            self.doubt(site, f"{windows.spell(time)} is ahead of the service's own clock", now)
        if clock.all_in(clock.drained) and clock.quiet >= clock.idle:
            for site, time in windows.strays().items():
                self.doubt(site, f"no other site has come near {windows.spell(time)}", now)
        for partition in heard:
            run = clock.panels[partition][0]
            if run[SITE] >= 0 and run[CLAIM] < watermark - max(windows.grace, clock.idle):
                why = f"it says {windows.spell(run[CLAIM])}, which is slow or has stopped"
                self.doubt(run[SITE], why, now)

        if watermark > self._watermark or now < self._moved:
            self._watermark, self._moved = max(watermark, self._watermark), now
        self._stalled = []
        if now - self._moved >= max(3 * clock.idle, _STALL):
            slowest = min(clock.reached, key=clock.passed)
            text = (
                f"no period is closing, because partition {slowest} of "
                f"{self._network.topics.readings} is behind; look for a backlog there, a "
                "backfill in progress, or a producer's open transaction"
            )
            self._stalled = [Finding("periods_held", f"partition {slowest}", text)]

    def findings(self) -> Iterator[Finding]:
        """All that stand."""
        windows = self._windows
        if windows.closed_before is not None:
            closed = windows.calendar.start(windows.closed_before)
            if closed > self._clock.wall:
                yield Finding(
                    "ahead_of_clock",
                    self._network.name,
                    f"periods up to {windows.spell(closed)} have closed, which is ahead of this "
                    "machine's clock, so readings are rejected as late; if the clock is right, "
                    f"run `fieldwatch rebuild {self._network.path} --rewind`",
                )
                # Every site is late then, and none is to blame.
                return
        yield from self._stalled
        yield from (finding for _, finding in self._sites.values())
