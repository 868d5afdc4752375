"""`[input]`: how messages and files become readings."""

from typing import Literal

from schemas.settings.section import Section, duration


class InputSettings(Section, frozen=True, kw_only=True):
    """How messages and files become readings."""

    kind: Literal["count", "rate", "counter"] = "count"
    exposure_unit: str = "1m"
    deduplicate: Literal["id", "site-time"] = "id"

    def __post_init__(self) -> None:
        if duration("exposure_unit", self.exposure_unit) == 0:
            raise ValueError("exposure_unit: must be longer than 0")
