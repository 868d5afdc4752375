"""The network file, one module for each group of tables."""

from typing import Annotated

from msgspec import Meta

from schemas.settings.alerts import AlertSettings
from schemas.settings.discovery import DiscoverySettings
from schemas.settings.flood import FloodSettings
from schemas.settings.input import InputSettings
from schemas.settings.maps import MapSettings
from schemas.settings.model import EstimateSettings, FilterSettings, ModelSettings
from schemas.settings.section import Section
from schemas.settings.topics import TopicSettings
from schemas.settings.window import WindowSettings

# How many more sites each filter takes in its stride.
_ROOM = {"particle": 200, "moment": 400, "local": 10_000}


class Settings(Section, frozen=True, kw_only=True):
    """A fieldwatch network file."""

    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$")]
    sites: str | None = None
    window: WindowSettings = WindowSettings()
    input: InputSettings = InputSettings()
    discovery: DiscoverySettings = DiscoverySettings()
    model: ModelSettings = ModelSettings()
    filter: FilterSettings = FilterSettings()
    estimates: EstimateSettings = EstimateSettings()
    maps: MapSettings = MapSettings()
    alerts: AlertSettings = AlertSettings()
    flood: FloodSettings = FloodSettings()
    topics: TopicSettings = TopicSettings()

    def __post_init__(self) -> None:
        if self.sites is None and not self.discovery.enabled:
            raise ValueError(
                'sites: this key is required; add sites = "sites.csv", or set '
                "discovery.enabled = true if the readings carry their places"
            )

    def most_sites(self, listed: int) -> int:
        """How many sites there may be at once, when the sites file has `listed`."""
        if not self.discovery.enabled:
            return listed
        room = _ROOM.get(self.filter.approximation) or _ROOM.get(self.filter.engine, 200)
        # Such a term multiplies the state's size, and the whole filter's memory goes by its square.
        has_cycles = any(name.startswith("site:") for name in self.model.covariates)
        return self.discovery.max_sites or listed + (room // 4 if has_cycles else room)
