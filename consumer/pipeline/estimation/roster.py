"""With discovery: which sites the filter has, and the rules by which they join, move and retire."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count
from math import cos, hypot, inf, radians

import numpy as np
from msgspec import Struct, structs

from consumer.pipeline.discovery import patience, standing_sites
from consumer.pipeline.estimation.model import places_of
from consumer.pipeline.windows.fixes import Whereabouts
from filtercore.adoption import settled_span
from filtercore.model import Places
from filtercore.model.space import EARTH_RADIUS
from filtercore.numerics.arrays import Integers
from schemas.messages.estimate import Counter, Estimate, Origin, SiteEstimate
from schemas.messages.reading import Place
from schemas.network import Network
from schemas.settings.discovery import length
from schemas.sites import NumberColumns, Sites

# In km: well beyond the jitter of a cheap GPS receiver.
_MOVED = 0.2
_NOWHERE = (None, None)


class Member(Struct, frozen=True, array_like=True, gc=False):
    """One site. All but `heard` is published with each estimate."""

    place: Place
    columns: tuple[float, ...]
    """Its values of the sites file's columns that are covariates."""
    origin: Origin
    joined: int
    """The step at which it joined, or last moved."""
    heard: int
    """The last step at which it joined or had a reading."""


class Roster(Struct, frozen=True):
    """The sites, in the order of the filter's rows. It is stored: add only defaulted fields."""

    members: dict[str, Member] = {}
    dormant: tuple[str, ...] = ()
    """Listed sites that have retired. A reading brings one back."""
    span: tuple[float, float] | None = None
    """What the defaults of `model.range` follow."""

    @property
    def layout(self) -> tuple[object, ...]:
        """All that the filter's constants depend on."""
        members = self.members.values()
        return self.span, [*self.members], [m.place for m in members], [m.columns for m in members]

    def rows_in(self, before: "Roster") -> Integers:
        """Each site's earlier row, or -1 if it is new or has moved."""
        rows, old = dict(zip(before.members, count())), before.members
        stayed = (site in old and old[site].joined == m.joined for site, m in self.members.items())
        return np.where(list(stayed), [rows.get(site, -1) for site in self.members], -1)


class Registrar:
    """Works out each period's roster from the last. It holds constants only."""

    def __init__(self, network: Network) -> None:
        settings, sites = network.settings, network.sites
        self._network, self._on_globe = network, sites.on_globe
        self._has_cells = settings.discovery.cell is not None
        self._is_events = settings.input.kind == "event"
        self.patience, self._standing = patience(settings), standing_sites(network)
        self._moved = _MOVED if sites.on_globe else inf
        if self._has_cells:
            self._moved = 0.0  # A cell's centre changes only with `discovery.cell`.
        elif settings.discovery.moved is not None:
            self._moved = length(settings.discovery.moved)
        # With cells the file lists devices, and its columns say nothing of the sites.
        self._rows = {} if self._has_cells else {site: row for row, site in enumerate(sites.ids)}
        columns = places_of(sites, settings.model.covariates).columns if self._rows else {}
        self._names = tuple(columns)
        self._columns = dict(
            zip(sites.ids, zip(*(x.tolist() for x in columns.values()), strict=True), strict=False)
        )
        self._typical = tuple(float(values.mean()) for values in columns.values())

    def next(
        self, before: Roster, step: int, heard: Mapping[str, Whereabouts], is_closed: bool
    ) -> Roster:
        """The sites of a period. Only a closed one can show that a site has moved or retired."""
        members, dormant = {}, list(before.dormant)
        for site, old in before.members.items():
            if (member := self._as_listed(site, old, step)) is None:
                continue
            may_retire = is_closed and not (self._is_events and site in self._standing)
            if may_retire and site not in heard and step - member.heard >= self.patience:
                dormant.append(site)
            else:
                members[site] = member
        asleep = set(dormant) - heard.keys()
        for site, place in self._standing.items():
            if site not in members and site not in asleep:
                members[site] = self._new(site, place, "listed", step)
        for site, where in heard.items():
            if (given := where.place) is None:
                continue
            if (member := members.get(site)) is None:
                members[site] = self._new(site, given, "discovered", step)
            elif is_closed and given != member.place and self._is_away(member.place, where):
                origin: Origin = "moved" if site in self._standing else "discovered"
                members[site] = self._new(site, given, origin, step)
        # When all fall silent it is the network that is down, and a filter needs a site.
        return self._roster(before, members, dormant) if members else before

    def published(self, before: Roster, estimate: Estimate) -> Roster:
        """The sites of a published period. One from before discovery gives no places."""
        members, step = {}, estimate.step
        for entry in estimate.sites:
            site, old = entry.site, before.members.get(entry.site)
            first, second = (
                (entry.lat, entry.lon) if self._on_globe else (entry.x, entry.y_coordinate)
            )
            place = self._standing.get(site) if first is None or second is None else (first, second)
            if place is not None:
                usual = zip(self._names, self._columns.get(site, self._typical), strict=True)
                columns = tuple((entry.columns or {}).get(name, value) for name, value in usual)
                joined = entry.joined if entry.joined is not None else old.joined if old else step
                heard = old.heard if old and old.joined == joined else step
                members[site] = Member(place, columns, entry.origin or "listed", joined, heard)
        retired = (site for site, m in before.members.items() if step - m.heard >= self.patience)
        if not members:
            return self.next(before, step, {}, is_closed=False)
        return self._roster(before, members, (*before.dormant, *retired))

    def after(self, roster: Roster, estimate: Estimate) -> Roster:
        """The roster once it is known who reported, by the estimate alone, as a refit must."""
        members, start = dict(roster.members), estimate.start.timestamp()
        for entry in estimate.sites:
            reported = entry.y if self._is_events else entry.exposure
            if entry.site in members and (reported or last_time(entry.counter) >= start):
                members[entry.site] = structs.replace(members[entry.site], heard=estimate.step)
        return structs.replace(roster, members=members)

    def placed(self, roster: Roster, entries: list[SiteEstimate]) -> list[SiteEstimate]:
        """The entries of the roster's sites, with all that `published` needs."""
        placed, names = [], self._names
        for entry, member in zip(entries, roster.members.values(), strict=True):
            lat, lon = member.place if self._on_globe else _NOWHERE
            x, y = _NOWHERE if self._on_globe else member.place
            placed.append(
                structs.replace(
                    entry,
                    lat=lat,
                    lon=lon,
                    x=x,
                    y_coordinate=y,
                    origin=member.origin,
                    joined=member.joined,
                    columns=dict(zip(names, member.columns, strict=True)) if names else None,
                )
            )
        return placed

    def network(self, roster: Roster) -> Network:
        """The network as if its sites file listed the roster's sites, and no others."""
        network, members = self._network, roster.members.values()
        settings, listed = network.settings, network.sites
        rows = [self._rows.get(site) for site in roster.members]
        values = np.array([member.columns for member in members]).T
        columns = NumberColumns(zip(self._names, values, strict=True))
        for name, fill in (settings.input.sensitivity, 1.0), (settings.estimates.threshold, np.nan):
            if isinstance(name, str) and name not in columns:
                known = listed.columns.numbers(name, allow_missing=True)
                columns[name] = np.array([fill if row is None else known[row] for row in rows])
        names = tuple("" if row is None else listed.names[row] for row in rows)
        points = np.array([member.place for member in members])
        sites = Sites(listed.path, tuple(roster.members), names, points, self._on_globe, columns)
        if (maps := settings.maps).grid is not None and maps.bounds is None:
            maps = structs.replace(maps, bounds=settings.discovery.bounds)
        return replace(network, sites=sites, settings=structs.replace(settings, maps=maps))

    def example(self, sites: int = 1) -> Roster:
        """The sites that there will be at first, with stand-ins to make up so many, for checks."""
        more = range(sites - len(self._standing))
        stand_ins = {f" {n}": Whereabouts((1 + n // 100 / 100, 1 + n % 100 / 100)) for n in more}
        return self.next(Roster(), 0, stand_ins, is_closed=False)

    def _new(self, site: str, place: Place, origin: Origin, step: int) -> Member:
        return Member(place, self._columns.get(site, self._typical), origin, step, step)

    def _as_listed(self, site: str, member: Member, step: int) -> Member | None:
        """A site after any change to its row of the sites file; None if that has been removed."""
        place = self._standing.get(site)
        if place is None:
            return member if member.origin == "discovered" else None
        if self._columns.get(site, self._typical) != member.columns:
            return self._new(site, place, "listed", step)
        if member.origin == "moved" or (member.origin == "listed" and member.place == place):
            return member
        if self._distance(member.place, place, place) > (self._moved if self._moved < inf else 0):
            return self._new(site, place, "listed", step)
        return structs.replace(member, place=place, origin="listed")

    def _roster(self, before: Roster, members: dict[str, Member], gone: Iterable[str]) -> Roster:
        dormant = tuple(sorted((set(gone) & self._standing.keys()) - members.keys()))
        places, span = [member.place for member in members.values()], before.span
        if places != [member.place for member in before.members.values()]:
            span = settled_span(Places(np.array(places), self._on_globe), span)
        return Roster(members, dormant, span)

    def _is_away(self, place: Place, where: Whereabouts) -> bool:
        """Whether all of a period's readings came from further than `discovery.moved`."""
        low, high = where.low, where.high
        return (
            low is not None and high is not None and self._distance(place, low, high) > self._moved
        )

    def _distance(self, place: Place, low: Place, high: Place) -> float:
        """To the nearest point of a box. The globe is taken as flat, as only short ones matter."""
        first, second = place
        if self._on_globe:
            second += 360 * round(((low[1] + high[1]) / 2 - second) / 360)
        along = max(low[0] - first, first - high[0], 0)
        across = max(low[1] - second, second - high[1], 0)
        if not self._on_globe:
            return hypot(along, across)
        return EARTH_RADIUS * radians(hypot(along, across * cos(radians(first))))


def last_time(counter: Counter | None) -> float:
    """When a counter was last read."""
    return -inf if counter is None else counter.held[-1].time if counter.held else counter.time
