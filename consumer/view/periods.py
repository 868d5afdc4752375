"""Estimates, cut down to what is drawn: the latest version of each period."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime
from heapq import heappop, heappush
from typing import NamedTuple, TypeVar

import numpy as np

from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.messages.alert import Kind, Membership
from schemas.messages.estimate import Diagnostics, Estimate, SiteEstimate, Summary
from schemas.messages.maps import FieldMap

COLUMNS = (
    *("state", "rate", "lower", "upper", "sd", "exceedance", "y", "below", "exposure"),
    *("forecast", "forecast_lower", "forecast_upper", "p_low", "p_high", "east", "north"),
)

Message = TypeVar("Message", Estimate, FieldMap)
Kept = TypeVar("Kept")


class OpenAlert(NamedTuple):
    """An alert as an estimate lists it, which is enough to tell it from any other."""

    site: str
    kind: Kind
    since: datetime


@dataclass(frozen=True)
class DrawnPeriod:
    """A long history of these fits in memory, where the estimates would not."""

    step: int
    start: datetime
    as_of: datetime | None
    revision: int | None
    interval: float
    ids: tuple[str, ...]
    sites: Floats
    """(COLUMNS, ids), with NaN for what is absent."""
    on_globe: bool | None
    """None if no site's place is in the estimate."""
    parameters: dict[str, Summary]
    phi: float
    diagnostics: Diagnostics
    alerts: dict[OpenAlert, Membership | None]


def period_of(estimate: Estimate) -> DrawnPeriod:
    given, sites = estimate.parameters, estimate.sites
    named = {
        name: getattr(given, name) for name in ("alpha", "sigma2", "phi", "nugget", "smoothness")
    }
    # A site's own levels would be hundreds of charts, and they show in its forecasts.
    named |= {f"beta:{name}": x for name, x in given.beta.items() if not name.startswith("site:")}
    placed = (site for site in sites if site.lat is not None or site.x is not None)
    return DrawnPeriod(
        step=estimate.step,
        start=estimate.start,
        as_of=estimate.as_of,
        revision=estimate.revision,
        interval=estimate.interval,
        ids=tuple(sys.intern(site.site) for site in sites),
        sites=np.array([_row(site) for site in sites], dtype=float).reshape(-1, len(COLUMNS)).T,
        on_globe=next((site.lat is not None for site in placed), None),
        parameters={name: summary for name, summary in named.items() if summary},
        phi=given.phi.estimate,
        diagnostics=estimate.diagnostics,
        alerts={
            OpenAlert(site.site, kind, since): (site.changes or {}).get(kind)
            for site in sites
            for kind, since in (site.alerts or {}).items()
        },
    )


def latest_periods(
    messages: Iterable[Message],
    keep: Callable[[Message], Kept],
    room: Callable[[Message], int],
    until: date | None = None,
) -> tuple[list[Kept], int]:
    """What `keep` makes of the last periods that start by `until`, and how many came before.

    There are no more of them than `room` allows for any one. Messages may come in any order. Each
    period has its latest version, and of two copies of that, the second. Raises UserError.
    """
    kept: dict[datetime, tuple[tuple[float, float], Kept]] = {}
    starts: list[datetime] = []
    dropped: set[datetime] = set()
    count = sys.maxsize
    for message in messages:
        start, version = message.start, _version(message)
        is_stale = start in dropped or (start in kept and version < kept[start][0])
        if is_stale or (until and start.date() > until):
            continue
        if start not in kept:
            heappush(starts, start)
        kept[start], count = (version, keep(message)), min(count, room(message))
        while len(kept) > count:
            dropped.add(earliest := heappop(starts))
            del kept[earliest]
    if not kept:
        raise UserError(f"no period starts by {until}; give --until a later date")
    return [kept[start][1] for start in sorted(kept)], len(dropped)


def _version(message: Estimate | FieldMap) -> tuple[float, float]:
    """A period's provisional estimates come first, then its final one, and then its revisions."""
    if isinstance(message, FieldMap):
        return 1, 0
    return (0, message.as_of.timestamp()) if message.as_of else (1, message.revision or 0)


def _row(site: SiteEstimate) -> tuple[float | None, ...]:
    rate, y = site.rate, site.forecast
    forecast = (y.mean, y.lower, y.upper, y.p_low, y.p_high) if y else (None,) * 5
    estimate = (site.state.mean, rate.mean, rate.lower, rate.upper, site.state.sd, site.exceedance)
    place = (site.x, site.y_coordinate) if site.lat is None else (site.lon, site.lat)
    return (*estimate, site.y, site.below, site.exposure, *forecast, *place)
