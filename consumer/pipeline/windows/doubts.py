"""Findings about time: whose clock is not believed, and why periods are not closing."""

from math import inf

from consumer.pipeline.windows.tumbling import MOST_NAMED, Windows
from consumer.pipeline.windows.witness import CLAIM, SITE
from schemas.finding import Finding
from schemas.network import Network

# The least time, in seconds, that a doubt stands, and that a watermark must stall to be named.
_STANDS, _STALL = 600.0, 10.0


class Doubts:
    """Remembers for a while each site whose clock was doubted. None of it is saved."""

    def __init__(self, network: Network, windows: Windows) -> None:
        self._network, self._windows, self._watermark = network, windows, windows.watermark
        self._sites: dict[str, tuple[float, Finding]] = {}
        self._stands = max(_STANDS, 2 * self._watermark.period)
        self._furthest, self._moved = -inf, inf
        self._stalled: list[Finding] = []

    def doubt(self, site: str, why: str, now: float) -> None:
        """Name a site, unless as many as may be are named already."""
        if site in self._sites or len(self._sites) < MOST_NAMED:
            text = f"the clock of site {site} is not believed: {why}"
            self._sites[site] = (now, Finding("site_clock", site, text))

    def review(self, now: float, passed: float, heard: set[int]) -> None:
        """During a tick: the watermark is `passed`, and the `heard` partitions brought readings."""
        watermark, windows, calendar = self._watermark, self._windows, self._windows.calendar
        self._sites = {s: d for s, d in self._sites.items() if now - d[0] < self._stands}
        for site, time in windows.fast.items():
            self.doubt(site, f"{calendar.spell(time)} is ahead of the service's own clock", now)
        windows.fast.clear()
        if (
            windows.open
            and watermark.all_in(watermark.drained)
            and watermark.quiet >= watermark.idle
        ):
            time = calendar.start(last := max(windows.open))
            if time > watermark.latest + watermark.quiet + calendar.reach:
                for site in sorted(windows.open[last].sensors):
                    self.doubt(site, f"no other site has come near {calendar.spell(time)}", now)
        for partition in heard:
            run = watermark.panels[partition][0]
            if run[SITE] >= 0 and run[CLAIM] < passed - max(windows.grace, watermark.idle):
                why = f"it says {calendar.spell(run[CLAIM])}, which is slow or has stopped"
                known = windows.discovery.sites.sites if windows.discovery else ()
                if name := windows.sensors.name(run[SITE], known):
                    self.doubt(name, why, now)

        if passed > self._furthest or now < self._moved:
            self._furthest, self._moved = max(passed, self._furthest), now
        self._stalled = []
        if now - self._moved >= max(3 * watermark.idle, _STALL):
            topics = self._network.topics
            topic, slowest = topics.locate(min(watermark.reached, key=watermark.passed))
            text = (
                f"no period is closing, because partition {slowest} of "
                f"{topic} is behind; look for a backlog there, a "
                "backfill in progress, or a producer's open transaction"
            )
            subject = f"partition {slowest}" + (f" of {topic}" if topics.inputs[1:] else "")
            self._stalled = [Finding("periods_held", subject, text)]

    def findings(self) -> list[Finding]:
        """The clocks that are not believed, and whatever keeps periods from closing."""
        calendar, index = self._windows.calendar, self._windows.closed_before
        if index is None or (closed := calendar.start(index)) <= self._watermark.wall:
            return self._stalled + [finding for _, finding in self._sites.values()]
        # Every site is late then, and none is to blame.
        text = (
            f"periods up to {calendar.spell(closed)} have closed, which is ahead of this "
            "machine's clock, so readings are rejected as late; if the clock is right, "
            f"run `fieldwatch rebuild {self._network.path} --rewind`"
        )
        return [Finding("ahead_of_clock", self._network.name, text)]
