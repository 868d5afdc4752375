"""`[flood]`: what counts as a flood of rejected readings, and whether one pauses the network."""

from typing import Annotated

from msgspec import Meta

from schemas.settings.section import Count, Section


class FloodSettings(Section, frozen=True, kw_only=True):
    """A flood is more than `share` of the latest `readings` rejected, not counting duplicates."""

    share: Annotated[float, Meta(ge=0, lt=1)] = 0.5
    readings: Count = 1000
    pause: bool = False
