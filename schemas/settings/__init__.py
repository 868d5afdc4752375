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
