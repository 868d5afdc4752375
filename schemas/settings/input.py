"""`[input]`: how messages and files become readings."""

from typing import Literal

from schemas.settings.section import Section


class InputSettings(Section, frozen=True, kw_only=True):
    """How messages and files become readings."""

    deduplicate: Literal["id", "site-time"] = "id"
