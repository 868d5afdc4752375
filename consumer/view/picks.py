"""What `place` prints, and the report reads back."""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from consumer.ingest.files.text import opened
from schemas.errors import UserError
from schemas.messages.codec import decode
from schemas.network import Network
from schemas.wording import shown


class Pick(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A place to add a sensor, or a site to spare. It has `lat` and `lon`, or `x` and `y`."""

    network: str
    action: Literal["add", "drop"]
    rank: int
    site: str | None = None
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    measure: Literal["variance", "doubt"]
    change: float
    """In the map's `measure`, with the picks before it, as a share of its present value."""

    def __post_init__(self) -> None:
        if None in self.place:
            raise ValueError("it has no place")

    @property
    def place(self) -> tuple[float | None, float | None]:
        """The easting and the northing."""
        return (self.x, self.y) if self.lat is None else (self.lon, self.lat)


def read_picks(path: Path, network: Network) -> list[Pick]:
    """Raises UserError at the first line that is not one of the network's picks."""
    picks = []
    with opened(path) as file:
        for number, line in enumerate(file.lines(), 1):
            if not line.strip():
                continue
            try:
                picks.append(decode(line.encode(), Pick))
                if picks[-1].network != network.name:
                    raise UserError(f"from the network {shown(picks[-1].network)}")
            except UserError as error:
                raise UserError(
                    f"{file.name}, line {number}: {error}; give the JSON lines that "
                    f"`fieldwatch place` wrote for {network.path}"
                ) from None
    return picks
