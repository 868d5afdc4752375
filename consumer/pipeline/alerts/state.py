"""What a watcher carries from one period to the next. It is stored: add only defaulted fields."""

from datetime import datetime

import numpy as np
from msgspec import Struct, field

from filtercore.adoption import gathered
from filtercore.numerics.arrays import Integers
from schemas.messages.alert import Alert, Kind


class Open(Struct, frozen=True):
    """An alert that has been raised, and for how many periods in a row its cause has been gone."""

    raised: Alert
    calm: int = 0


class AlertState(Struct, frozen=True):
    """The open alerts, and what has been learnt of each site."""

    open: tuple[Open, ...] = ()
    statistics: dict[str, list[float]] = field(default_factory=dict, name="habits")
    """The detectors' running figures by name, one for each site."""

    def open_alerts(self) -> list[Alert]:
        """The events that raised the alerts still open, oldest first."""
        return [each.raised for each in self.open]

    def by_site(self) -> dict[str, dict[Kind, datetime]]:
        """When each open alert was raised, as an estimate gives it."""
        found: dict[str, dict[Kind, datetime]] = {}
        for alert in self.open_alerts():
            found.setdefault(alert.site, {})[alert.kind] = alert.since
        return found

    def adopt(self, rows: Integers) -> "AlertState":
        """For another list of sites. `rows` are the old rows, or -1 where a site is new."""
        lists = self.statistics.items()
        return AlertState(self.open, {k: gathered(np.array(x), rows, 0).tolist() for k, x in lists})
