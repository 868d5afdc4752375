"""The intake's side of discovery: who is let in, and where their readings were taken."""

from collections.abc import Collection, Mapping

from consumer.ingest.cells import cells_of
from consumer.pipeline.discovery import patience, standing_sites
from consumer.pipeline.windows.admission import Admissions, Admitted
from consumer.pipeline.windows.aggregate import WindowAggregate
from consumer.pipeline.windows.fixes import Fixes, Whereabouts
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network
from schemas.wording import shown

STRANGERS = ""
"""Stands for all the mobile sensors that are too many to tell apart. No sensor has this id."""
_MOST_TOLD_APART = 10_000


class Discovery:
    """A reading's *site* is its cell if it has one, and otherwise its sensor."""

    def __init__(self, network: Network) -> None:
        settings, listed = network.settings, network.sites.ids
        self._cells, standing = cells_of(network), standing_sites(network)
        self._most = settings.most_sites(0 if self._cells else len(listed))
        self._axes = "lat and lon" if network.sites.on_globe else "x and y"
        self._has_journeys = self._cells is not None and settings.input.kind == "counter"
        self.sites = Admissions(standing, self._most - len(standing), patience(settings))
        self.devices = Admissions(set(listed), self._most, patience(settings))
        """With cells, those that have a running counter, of which something must be kept."""
        self._recent: tuple[set[int], set[int]] = (set(), set())

    def refusal(self, sensor: str, reading: Reading, period: int, present: int) -> Rejection | None:
        """Why a reading has no site to go to. Seats are not freed beyond the `present` period."""
        site, present = reading.cell or sensor, min(period, present)
        if not self.sites.knows(site, period):
            if reading.place is None:
                return Rejection(
                    Reason.UNKNOWN_SITE,
                    f"{shown(site)} is not a known site, and cannot join without its {self._axes}",
                )
            if self.sites.is_full(present):
                return self._crowded(site, "sites")
        is_new = self._has_journeys and not self.devices.knows(sensor, period)
        if is_new and self.devices.is_full(present):
            return self._crowded(sensor, "devices with a counter")
        return None

    def note(self, aggregate: WindowAggregate, sensor: str, reading: Reading, period: int) -> None:
        """A reading has been counted."""
        site, place = reading.cell or sensor, reading.place
        if self._cells is not None:
            aggregate.mobile.add(self.told_apart(aggregate, sensor))
            if self._has_journeys:
                self.devices.note(sensor, period, None)
                sample = (reading.time, reading.value, reading.exposure)
                aggregate.journeys.setdefault(sensor, []).append((sample, site))
            if (fixes := aggregate.fixes.get(site)) and fixes.earliest[0][0] <= reading.time:
                return
            place = self._cells.centre(site)
        if place is not None:
            if site not in aggregate.fixes:
                aggregate.fixes[site] = Fixes([], place, place)
            aggregate.fixes[site].add(reading.time, place)
        self.sites.note(site, period, place)

    def told_apart(self, aggregate: WindowAggregate, sensor: str) -> str:
        """The name that a sensor's share of a period's limits goes under."""
        has_room = len(aggregate.mobile) < _MOST_TOLD_APART
        return sensor if has_room or sensor in aggregate.mobile else STRANGERS

    def is_newcomer(self, sensor: str, reading: Reading) -> bool:
        """Whether an unlisted sensor has not been heard lately. Ask before `note`."""
        if reading.cell is None:
            return sensor not in self.sites.sites
        newer, older = self._recent
        is_new = reading.site not in newer and reading.site not in older
        newer.add(reading.site)
        if len(newer) >= _MOST_TOLD_APART:
            self._recent = (set(), newer)
        return is_new

    def whereabouts(
        self, aggregate: WindowAggregate, sites: Collection[str], end: float
    ) -> dict[str, Whereabouts]:
        """Where each site was, by the readings before `end`, or else where it was last."""
        found = {}
        for site in sites:
            fixes = aggregate.fixes.get(site)
            found[site] = (fixes and fixes.before(end)) or self._last_seen(site)
        return found

    def admit(self, sites: Mapping[str, Admitted], devices: Mapping[str, Admitted]) -> None:
        """These were let in before a restart."""
        for admissions, admitted in ((self.sites, sites), (self.devices, devices)):
            for name, known in admitted.items():
                admissions.note(name, known.heard, known.place)

    def forget_before(self, period: int) -> None:
        """No period before this one will be counted or estimated again."""
        self.sites.forget_before(period)
        self.devices.forget_before(period)

    def _last_seen(self, site: str) -> Whereabouts:
        known = self.sites.sites.get(site)
        return Whereabouts(None if known is None else known.place)

    def _crowded(self, name: str, what: str) -> Rejection:
        return Rejection(
            Reason.TOO_MANY_SITES,
            f"{shown(name)} cannot join, as there are {self._most} {what} already "
            "(discovery.max_sites)",
        )
