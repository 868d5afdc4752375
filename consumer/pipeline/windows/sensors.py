"""Sensors as the watermark knows them: by number, since its witnesses must be small and quick."""

from collections.abc import Collection

from consumer.pipeline.windows.discovery import STRANGERS, Discovery
from schemas.messages.reading import Reading
from schemas.network import Network
from schemas.sites import checksum


class Sensors:
    """A listed sensor's number is its row. Any other's is the number of rows plus its checksum."""

    def __init__(self, network: Network) -> None:
        self._ids, self._are_all_listed = network.sites.ids, not network.settings.discovery.enabled
        self.rows = {site: row for row, site in enumerate(self._ids)}
        self.is_single = self._are_all_listed and len(self._ids) == 1
        """Whether there can never be a second sensor."""
        self._newcomers = self.number(STRANGERS)

    def number(self, sensor: str) -> int:
        row = self.rows.get(sensor)
        return len(self._ids) + checksum(sensor) if row is None else row

    def witness(self, reading: Reading, discovery: Discovery) -> int:
        """First readings speak as one sensor, lest one that keeps changing its id be many."""
        is_new = reading.name is not None and discovery.is_newcomer(reading.name, reading)
        return self._newcomers if is_new else reading.site

    def is_among(self, number: int, sensors: Collection[str]) -> bool:
        if number < len(self._ids):
            return self._ids[number] in sensors
        unlisted = (self.number(sensor) for sensor in sensors if sensor not in self.rows)
        return any(number in (each, self._newcomers) for each in unlisted)

    def name(self, number: int, among: Collection[str]) -> str | None:
        """A sensor's id, if it is listed or is one of `among`."""
        if number < len(self._ids):
            return self._ids[number]
        return next((sensor for sensor in among if self.number(sensor) == number), None)

    def stored(self, number: int) -> int:
        """A form of the number that outlasts a change of the sites file."""
        return checksum(self._ids[number]) if number < len(self._ids) else number - len(self._ids)

    def numbers(self, stored: Collection[int]) -> dict[int, int]:
        """The inverse of `stored`, for those that may still report."""
        unlisted = {} if self._are_all_listed else {each: len(self._ids) + each for each in stored}
        return unlisted | {checksum(site): row for site, row in self.rows.items()}
