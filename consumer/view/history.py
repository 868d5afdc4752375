"""Periods side by side, with a row for each site that was ever among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from consumer.pipeline.estimation.model import thresholds_of
from consumer.view.periods import COLUMNS, DrawnPeriod
from filtercore.numerics.arrays import Floats
from schemas.network import Network


@dataclass(frozen=True)
class History:
    """The sites file's sites come first, and then those that were discovered."""

    periods: list[DrawnPeriod]
    ids: list[str]
    names: list[str]
    thresholds: Floats | None
    on_globe: bool
    values: dict[str, Floats]
    """Each of COLUMNS as (sites, periods), with NaN while a site is not in the network."""
    strangers: list[str]
    """The sites whose place is in neither the sites file nor an estimate, which are left out."""

    @cached_property
    def rows(self) -> dict[str, int]:
        return {site: row for row, site in enumerate(self.ids)}

    @cached_property
    def present(self) -> Any:
        """(sites, periods): whether the site was in the network."""
        return ~np.isnan(self.values["rate"])

    @cached_property
    def places(self) -> Floats:
        """(2, sites): the last easting and northing of each."""
        last = len(self.periods) - 1 - self.present[:, ::-1].argmax(axis=1)
        return self._places[:, np.arange(len(self.ids)), last]

    @cached_property
    def _places(self) -> Floats:
        return np.stack([self.values["east"], self.values["north"]])

    def changes(self) -> list[dict[str, Any]]:
        """Each time that a site joined, moved or retired, in order, with the place that it left."""
        found: list[dict[str, Any]] = []
        for period in range(1, len(self.periods)):
            was, now = self.present[:, period - 1], self.present[:, period]
            before = self._places[:, :, period - 1]
            moved = was & now & (before != self._places[:, :, period]).any(axis=0)
            for what, sites in (("joined", now & ~was), ("moved", moved), ("retired", was & ~now)):
                for site in np.flatnonzero(sites).tolist():
                    left = {} if what == "joined" else {"left": before[:, site].tolist()}
                    found.append({"period": period, "site": site, "what": what, **left})
        return found


def history_of(network: Network, periods: list[DrawnPeriod]) -> History:
    """A place in an estimate counts before the sites file's, since the site may have moved."""
    listed = network.sites
    seen = dict.fromkeys(site for period in periods for site in period.ids)
    filed = [row for row, site in enumerate(listed.ids) if site in seen]
    rows = {listed.ids[row]: index for index, row in enumerate(filed)}
    for period in periods:
        for index in np.flatnonzero(~np.isnan(period.sites[-1])).tolist():
            rows.setdefault(period.ids[index], len(rows))
    # The spare last row takes the strangers.
    table = np.full((len(COLUMNS), len(rows) + 1, len(periods)), np.nan)
    for index, period in enumerate(periods):
        table[:, [rows.get(site, -1) for site in period.ids], index] = period.sites
    places = table[-2:, : len(filed)]
    east_and_north = listed.coordinates.T[::-1] if listed.on_globe else listed.coordinates.T
    np.copyto(places, east_and_north[:, filed, None], where=np.isnan(places))
    table[:, np.isnan(table[-1])] = np.nan

    ids, discovered = list(rows), len(rows) - len(filed)
    names = [listed.names[row] or listed.ids[row] for row in filed]
    thresholds, stated = thresholds_of(network), network.settings.estimates.threshold
    if thresholds is not None:
        thresholds = np.append(
            thresholds[filed], [np.nan if isinstance(stated, str) else stated] * discovered
        )
    told = (period.on_globe for period in periods if period.on_globe is not None)
    return History(
        periods=periods,
        ids=ids,
        names=names + ids[len(names) :],
        thresholds=thresholds,
        on_globe=next(told, listed.on_globe),
        values=dict(zip(COLUMNS, table[:, :-1], strict=True)),
        strangers=[site for site in seen if site not in rows],
    )
