"""`[maps]`: where the field is predicted between the sites."""

from typing import Annotated

from msgspec import Meta

from schemas.settings.section import Section

Side = Annotated[int, Meta(ge=2, le=1000)]


class MapSettings(Section, frozen=True, kw_only=True):
    """The places where the field is mapped: a file of points, or a grid."""

    targets: str | None = None
    grid: tuple[Side, Side] | None = None
    bounds: tuple[float, float, float, float] | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.targets is not None and self.grid is not None:
            raise ValueError("grid: set either targets or grid, not both")
        if self.threshold is not None and not self.wanted:
            raise ValueError("threshold: there is no map; set targets or grid too")
        if self.bounds is not None:
            west, south, east, north = self.bounds
            if self.grid is None:
                raise ValueError("bounds: they are a grid's; set grid too")
            if not (west < east and south < north):
                raise ValueError("bounds: write [west, south, east, north], in that order")

    @property
    def wanted(self) -> bool:
        return self.targets is not None or self.grid is not None
