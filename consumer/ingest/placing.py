"""What discovery adds to a reading: the name of an unlisted sensor, its place, and its cell."""

from consumer.ingest.cells import cells_of
from consumer.ingest.measures import identity, number
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from schemas.limits import LARGEST
from schemas.messages.reading import Place, Reading, Reason
from schemas.network import Network
from schemas.sites import checksum
from schemas.wording import shown, tidied


class Placer:
    """For a network with `discovery.enabled`. The result depends on nothing but the reading."""

    def __init__(self, network: Network, index: SiteIndex) -> None:
        self._sites, self._index = network.sites, index
        self._bounds = network.settings.discovery.bounds
        self._cells = cells_of(network)
        self._needs_name = self._cells is None or network.settings.input.kind == "counter"
        self.axes = ("lat", "lon") if network.sites.on_globe else ("x", "y")
        """The keys of `[input]` that give a place."""

    def locate(self, site: object, first: object, second: object) -> Reading:
        """A reading that lacks only its time and measures. None or "" is a field that is absent.

        `first` and `second` follow `axes`. Raises Refusal.
        """
        row = self._index.find(site)
        name = self._name(site) if row is None else None
        place = self._place(first, second)
        cell = None
        if self._cells is not None:
            if place is None and row is not None:
                place = tuple(self._sites.coordinates[row].tolist())
            if place is None:
                first, second = self.axes
                raise Refusal(
                    Reason.MISSING_FIELD,
                    f"there is no {first} and {second} (input.{first}, input.{second}), "
                    "so the reading is in no cell",
                )
            cell = self._cells.at(place)
        if row is None:
            # An event that names no sensor is its cell's.
            name = name or cell
            row = len(self._sites.ids) + checksum(name or "")
        return Reading(row, 0.0, 0.0, name=name, place=place, cell=cell)

    def _name(self, site: object) -> str | None:
        if type(site) is bytes:
            site = site.decode(errors="replace")
        try:
            name = None if site is None else tidied(identity(site) or "")
        except Refusal as refusal:
            rejection = refusal.rejection
            raise Refusal(rejection.reason, rejection.detail.replace("id", "site", 1)) from None
        if not name and self._needs_name:
            raise Refusal(Reason.MISSING_FIELD, "there is no site (input.site)")
        return name or None

    def _place(self, *fields: object) -> Place | None:
        if all(field is None or field == "" for field in fields):
            return None
        first, second = (self._coordinate(*each) for each in zip(fields, self.axes, strict=True))
        east, north, fault = first, second, ""
        if self._sites.on_globe:
            if not (abs(first) <= 90 and -180 <= second <= 360):
                fault = "is not on the globe"
            elif first == second == 0:
                fault = "is what a receiver with no fix reports"
            second -= 360 * (second > 180)
            east, north = second, first
        elif not (abs(first) <= LARGEST and abs(second) <= LARGEST):
            fault = f"is not a pair of finite numbers no larger than {LARGEST:g}"
        if not fault and not self._is_inside(east, north):
            fault = "is outside discovery.bounds"
        if fault:
            raise Refusal(Reason.BAD_PLACE, f"the place {shown(first)}, {shown(second)} {fault}")
        return first, second

    @staticmethod
    def _coordinate(field: object, axis: str) -> float:
        if field is None or field == "":
            raise Refusal(Reason.BAD_PLACE, f"the place has no {axis} (input.{axis})")
        if type(field) is bool:
            field = str(field)
        return number(field, axis, Reason.BAD_PLACE)

    def _is_inside(self, east: float, north: float) -> bool:
        if self._bounds is None:
            return True
        west, south, most_east, most_north = self._bounds
        along = (east - west) % 360 if self._sites.on_globe else east - west
        return 0 <= along <= most_east - west and south <= north <= most_north
