"""Where a new network starts: with the honest data, not with a sensor whose clock has reset."""

from collections.abc import Sequence
from typing import NamedTuple

from schemas.reading import Reading
from schemas.settings.window import DAY

# Where clocks land when they lose power: the starts of NTP, Unix and GPS time, and 2000.
_RESETS = (-2208988800.0, 0.0, 315964800.0, 946684800.0)
_SOON_AFTER = 7 * DAY


class Era(NamedTuple):
    """Readings with no long gap between them. Of two eras, the greater is the more believable."""

    credible: bool
    sites: int
    readings: int
    earliness: float
    last: float

    @property
    def first(self) -> float:
        return -self.earliness


def likeliest_era(readings: Sequence[Reading], max_gap: float, sites: int) -> Era:
    """Split the readings at gaps over `max_gap`, and pick the part that most sites agree on."""
    ordered = sorted(readings, key=lambda reading: reading.time)
    groups = [[ordered[0]]]
    for reading in ordered[1:]:
        if reading.time - groups[-1][-1].time > max_gap:
            groups.append([])
        groups[-1].append(reading)
    return max(_describe(group, sites) for group in groups)


def _describe(group: list[Reading], sites: int) -> Era:
    first, last = group[0].time, group[-1].time
    reporting = len({reading.site for reading in group})
    looks_reset = any(-DAY <= first - reset < _SOON_AFTER for reset in _RESETS)
    # Real archives do begin on 2000-01-01, but then most sites say so, and go on saying so.
    credible = not looks_reset or (2 * reporting > sites and last - first >= _SOON_AFTER)
    return Era(credible, reporting, len(group), -first, last)
