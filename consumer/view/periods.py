"""Estimates, cut down to what is drawn, and laid out by the network's present sites."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from heapq import heappop, heappush
from math import nan
from typing import NamedTuple

import numpy as np

from filtercore.numerics.arrays import Floats
from schemas.messages.alert import Kind
from schemas.messages.estimate import Diagnostics, Estimate, SiteEstimate, Summary
from schemas.network import Network

COLUMNS = (
    *("rate", "lower", "upper", "sd", "exceedance", "y", "exposure"),
    *("forecast", "forecast_lower", "forecast_upper", "p_low", "p_high"),
)


class OpenAlert(NamedTuple):
    """An alert as an estimate lists it, which is enough to tell it from any other."""

    site: str
    kind: Kind
    since: datetime


@dataclass(frozen=True)
class DrawnPeriod:
    """A long history of these fits in memory, where the estimates would not."""

    start: datetime
    interval: float
    sites: Floats
    """(COLUMNS, sites), with NaN for what is absent."""
    parameters: dict[str, Summary]
    phi: float
    diagnostics: Diagnostics
    alerts: tuple[OpenAlert, ...]
    strangers: tuple[str, ...]
    """The sites that are no longer in the sites file, and so have no place on the map."""


def period_of(estimate: Estimate, network: Network) -> DrawnPeriod:
    found = {site.site: site for site in estimate.sites}
    sites = [found.pop(site, None) for site in network.sites.ids]
    absent, given = (nan,) * len(COLUMNS), estimate.parameters
    named = {
        name: getattr(given, name) for name in ("alpha", "sigma2", "phi", "nugget", "smoothness")
    }
    # A site's own levels would be hundreds of charts, and they show in its forecasts.
    named |= {f"beta:{name}": x for name, x in given.beta.items() if not name.startswith("site:")}
    return DrawnPeriod(
        start=estimate.start,
        interval=estimate.interval,
        sites=np.array([_row(site) if site else absent for site in sites], dtype=float).T,
        parameters={name: summary for name, summary in named.items() if summary},
        phi=given.phi.estimate,
        diagnostics=estimate.diagnostics,
        alerts=tuple(
            OpenAlert(site.site, kind, since)
            for site in filter(None, sites)
            for kind, since in (site.alerts or {}).items()
        ),
        strangers=tuple(found),
    )


def latest_periods(
    estimates: Iterable[Estimate], network: Network, count: int, until: date | None
) -> tuple[list[DrawnPeriod], int]:
    """The last `count` that start by `until`, in order, and how many earlier ones were dropped.

    Estimates may come in any order. Of two for one period, the second is kept.
    """
    kept: dict[datetime, DrawnPeriod] = {}
    starts: list[datetime] = []
    dropped = set()
    for estimate in estimates:
        if until and estimate.start.date() > until:
            continue
        if estimate.start not in kept:
            heappush(starts, estimate.start)
        kept[estimate.start] = period_of(estimate, network)
        if len(kept) > count:
            dropped.add(kept.pop(heappop(starts)).start)
    return [kept[start] for start in sorted(kept)], len(dropped)


def columns(periods: list[DrawnPeriod]) -> dict[str, Floats]:
    """Each of COLUMNS as (sites, periods)."""
    return dict(zip(COLUMNS, np.stack([period.sites for period in periods], axis=-1), strict=True))


def _row(site: SiteEstimate) -> tuple[float | None, ...]:
    rate, y = site.rate, site.forecast
    forecast = (y.mean, y.lower, y.upper, y.p_low, y.p_high) if y else (None,) * 5
    estimate = (rate.mean, rate.lower, rate.upper, site.state.sd, site.exceedance)
    return (*estimate, site.y, site.exposure, *forecast)
