"""What a watcher carries from one period to the next. It is stored: add only defaulted fields."""

from datetime import datetime
from typing import Any

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from filtercore.detection.detector import Statistics, adopted
from filtercore.numerics.arrays import Integers
from filtercore.numerics.packing import pack, unpack
from schemas.messages.alert import Alert, Kind, Membership

_Arrays = dict[str, NDArray[Any]]


class Open(Struct, frozen=True):
    """An alert that has been raised, and for how many periods in a row its cause has been gone."""

    raised: Alert
    calm: int = 0


class AlertState(Struct, frozen=True):
    """The open alerts, and what has been learnt of each site."""

    open: tuple[Open, ...] = ()
    statistics: dict[str, list[float]] = field(default_factory=dict, name="habits")
    """The detectors' figures as release 0.1.0 stored them. The next step moves them to `packed`."""
    packed: bytes = b""

    @classmethod
    def of(cls, alerts: tuple[Open, ...], figures: Statistics) -> "AlertState":
        return cls(alerts, packed=pack(dict(sorted(figures.items()))))

    def figures(self) -> Statistics:
        """The detectors' running figures by name."""
        if self.packed:
            return unpack(self.packed, _Arrays)
        lists = self.statistics.items()
        return {name: np.array(values) for name, values in lists if not name.startswith("held_")}

    def adopt(self, rows: Integers) -> "AlertState":
        """For another list of sites. `rows` are the old rows, or -1 where a site is new."""
        return self.of(self.open, adopted(self.figures(), rows))

    def open_alerts(self) -> list[Alert]:
        """The events that raised the alerts still open, oldest first."""
        return [each.raised for each in self.open]

    def by_site(self) -> dict[str, dict[Kind, datetime]]:
        """When each open alert was raised, as an estimate gives it."""
        found: dict[str, dict[Kind, datetime]] = {}
        for alert in self.open_alerts():
            found.setdefault(alert.site, {})[alert.kind] = alert.since
        return found

    def memberships(self) -> dict[str, dict[Kind, Membership]]:
        """The cluster of each open rise and fall, as an estimate gives it."""
        found: dict[str, dict[Kind, Membership]] = {}
        for alert in self.open_alerts():
            if (change := alert.change) and alert.cluster:
                found.setdefault(alert.site, {})[alert.kind] = Membership(
                    cluster=alert.cluster.id,
                    onset=change.onset,
                    size=change.size,
                    reach=change.reach,
                )
        return found
