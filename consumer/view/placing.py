"""From a network's recent estimates to the picks of `place`. docs/place.md has the method."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import ConvexHull, QhullError

from consumer.pipeline.estimation.maps import grid_over
from consumer.pipeline.estimation.model import blaming, model_of
from consumer.view.basemap import on_land
from consumer.view.history import History, history_of
from consumer.view.periods import DrawnPeriod, latest_periods, period_of
from consumer.view.picks import Pick
from filtercore.model import Places
from filtercore.model.correlations import CORRELATIONS
from filtercore.model.families import family_of
from filtercore.model.space import EARTH_RADIUS, cartesian, some, span
from filtercore.numerics.arrays import Floats
from filtercore.predict.placement import Placement, Threshold
from filtercore.predict.surrogate import Covariance, Draw, Sensors, fitted_levels, matched
from schemas.errors import UserError
from schemas.messages.estimate import Estimate
from schemas.network import Network
from schemas.settings.maps import MapSettings
from schemas.sites import Sites
from schemas.wording import counted, listed

# With no map, the targets are a grid of at least this side, and of four points for each site.
_LEAST_SIDE = 50
_MOST_ALIKE = 100


class Planner:
    """Judges sensors by the last periods of a network whose targets have been read."""

    def __init__(
        self,
        network: Network,
        estimates: Iterable[Estimate],
        last: int,
        *,
        by_variance: bool = False,
    ) -> None:
        closed = (each for each in estimates if each.as_of is None)
        if (first := next(closed, None)) is None:
            raise UserError("the estimates are all provisional; give those of closed periods")
        periods, _ = latest_periods(chain([first], closed), period_of, lambda _: last)
        history = history_of(network, periods)
        latest = history.periods[-1]
        if lost := [site for site in latest.ids if site not in history.rows]:
            raise UserError(
                f"{network.sites.path} does not have the estimates' sites {listed(lost, 3)}; "
                "give the network file that made them"
            )
        rows = np.flatnonzero(history.present[:, -1])
        self._network, self._ids = network, [history.ids[row] for row in rows]
        axes = slice(None, None, -1 if history.on_globe else 1)
        self._sites = Places(history.places[axes, rows].T, history.on_globe)
        self.targets = _targets(network, self._sites)

        states, points = _states(history)[rows], _points(self._sites)
        covariance = _covariance(network, latest)
        if any(name.partition(":")[0] == "site" for name in network.settings.model.covariates):
            low, high = span(self._sites)
            means = states.mean(axis=1)
            levels = fitted_levels(covariance, points, means, len(periods), (2 * low, high / 2))
            covariance = covariance._replace(levels=levels)
        # The median, since the first periods' estimates are still vague.
        variances = np.nanmedian(history.values["sd"][rows], axis=1) ** 2
        self._sensors = matched(covariance, points, variances)
        self.threshold, limit = (None, None) if by_variance else _threshold(network)
        threshold = None if limit is None else Threshold(limit, states)
        self._placement = Placement(covariance, self._sensors, _points(self.targets), threshold)
        if not self._placement.loss > 1e-9 * len(self.targets) and threshold:
            raise UserError(
                f"{network.path}: the map is in no doubt about the threshold {self.threshold:g}, "
                "so no sensor can help with that; add --variance"
            )

    def add(self, count: int, candidates: Sites | None = None) -> list[Pick]:
        """New sensors, at the map's targets unless others are given."""
        places = self.targets if candidates is None else _like(candidates, self._sites)
        if count > len(places):
            raise UserError(
                f"--add {count}: there are only {counted(len(places), 'place')} to choose from"
            )
        offered = Sensors(
            _points(places), self._noise_at(candidates or self._network.targets, len(places))
        )
        return [
            self._pick("add", rank, places.coordinates[row], change)
            for rank, (row, change) in enumerate(self._placement.added(offered, count), 1)
        ]

    def drop(self, count: int) -> list[Pick]:
        if count >= len(self._ids):
            raise UserError(
                f"--drop {count}: the network has {counted(len(self._ids), 'site')}; keep one"
            )
        return [
            self._pick("drop", rank, self._sites.coordinates[row], change, self._ids[row])
            for rank, (row, change) in enumerate(self._placement.dropped(count), 1)
        ]

    def _noise_at(self, given: Sites | None, count: int) -> Floats:
        """The median site's; or, where places have a sensitivity, the median of like sites'."""
        name, filed = self._network.settings.input.sensitivity, self._network.sites
        noise = dict(zip(self._ids, self._sensors.noise, strict=True))
        rows = [row for row, site in enumerate(filed.ids) if site in noise]
        if name is None or given is None or name not in given.columns or not rows:
            return np.full(count, np.median(self._sensors.noise))
        own = filed.columns.numbers(name)
        rows.sort(key=own.__getitem__)
        ordered = np.array([noise[filed.ids[row]] for row in rows])
        typical = median_filter(ordered, min(len(rows) // 4, _MOST_ALIKE) | 1, mode="mirror")
        return np.asarray(np.interp(given.columns.numbers(name), own[rows], typical))

    def _pick(
        self,
        action: Literal["add", "drop"],
        rank: int,
        place: Floats,
        change: float,
        site: str | None = None,
    ) -> Pick:
        first, second = place.tolist()
        where: dict[str, Any] = {"x": first, "y": second}
        if self._sites.on_globe:
            where = {"lat": round(first, 7), "lon": round(second - 360 * (second > 180), 7)}
        return Pick(
            network=self._network.name,
            action=action,
            rank=rank,
            site=site,
            **where,
            measure="variance" if self.threshold is None else "doubt",
            change=float(f"{change:.4g}"),
        )


def _points(places: Places) -> Floats:
    return cartesian(places) * (EARTH_RADIUS if places.on_globe else 1)


def _like(given: Sites, sites: Places) -> Places:
    if given.on_globe != sites.on_globe:
        axes = "lat and lon" if sites.on_globe else "x and y"
        raise UserError(f"{given.path}: give the places as {axes}, like the sites")
    return Places(given.coordinates, given.on_globe)


def _targets(network: Network, sites: Places) -> Places:
    """The map's own, or else a grid within the sites' convex hull. A grid leaves out the water."""
    if network.targets is not None:
        return _like(network.targets, sites)
    settings = network.settings.maps
    side = max(_LEAST_SIDE, round(2 * np.sqrt(len(sites))))
    grid = grid_over(sites, settings if settings.grid else MapSettings(grid=(side, side)))
    own = sites.coordinates.copy()
    if sites.on_globe and grid.coordinates[:, 1].max() > 180:
        own[:, 1] %= 360
    kept = np.ones(len(grid), dtype=bool)
    if not settings.grid:
        # Sites on one line have no hull, and then keep the whole grid.
        with suppress(QhullError):
            sides = ConvexHull(own).equations
            kept &= (grid.coordinates @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)
    if sites.on_globe:
        kept &= on_land(grid.coordinates.T[::-1], own.T[::-1])
    return some(grid, np.flatnonzero(kept)) if kept.any() else grid


def _states(history: History) -> Floats:
    """(sites, periods), with a site's mean for the periods before it joined."""
    states = history.values["state"]
    return np.where(np.isnan(states), np.nanmean(states, axis=1, keepdims=True), states)


def _covariance(network: Network, latest: DrawnPeriod) -> Covariance:
    """At the six points of the third-degree cubature rule for three independent parameters."""
    model, found = network.settings.model, latest.parameters
    middle = Draw(*(found[name].mean for name in Draw._fields))
    reach = np.sqrt(3) / NormalDist().inv_cdf((1 + latest.interval) / 2)
    draws = []
    for name, mean in middle._asdict().items():
        for end in (found[name].lower, found[name].upper):
            is_scale = name != "alpha" and mean > 0
            value = mean * (end / mean) ** reach if is_scale else mean + (end - mean) * reach
            draws.append(middle._replace(**{name: value}))
    nugget, smoothness = (
        found[name].mean if name in found else float(np.mean(getattr(model, name)))
        for name in ("nugget", "smoothness")
    )
    curve = CORRELATIONS[model.correlation].curve
    return Covariance(lambda scaled: curve(scaled, smoothness), nugget, draws, latest.step + 1)


def _threshold(network: Network) -> tuple[float | None, float | None]:
    """The map's threshold, as a rate and on the scale of x."""
    settings = network.settings
    rate = settings.maps.threshold
    if rate is None and not isinstance(settings.estimates.threshold, str):
        rate = settings.estimates.threshold
    if rate is None:
        return None, None
    with blaming(network):
        family = family_of(model_of(network))
    return rate, float(np.clip(family.link(np.array(float(rate))), -1e100, 1e100))
