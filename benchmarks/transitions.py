"""Three richer transitions that the model does not have, tried on real networks.

Each is linearised at the last estimate, as in an extended Kalman filter, which makes it a covariate
whose coefficient the filter learns. The sets are those of `benchmarks.real`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.real import HISTORY, Data, change_with_error, load, run_parts
from benchmarks.reporting import print_table
from filtercore import Outputs, Places
from filtercore.build import build_engine
from filtercore.model.space import nearest, some
from filtercore.numerics.arrays import Floats

SETS = ("pm10", "smoke", "regions", "flu", "counties")
_NEIGHBOURS, _MOST_SITES, _MEMORY = 5, 300, 100
# As in `filtercore.lagged`, this narrows a coefficient's prior to an sd of 0.45.
_SHRINK = 0.15

Transition = Callable[[Floats, Places], Floats]
"""(n, k) covariates, from each site's last departure from its usual level."""


def varying_persistence(departures: Floats, sites: Places) -> Floats:
    """Alpha is a plane over the network."""
    points = sites.coordinates
    return np.asarray(departures[:, None] * (points - points.mean(axis=0)) / points.std(axis=0))


def mixing(departures: Floats, sites: Places) -> Floats:
    """A site moves towards its nearest neighbours."""
    rows = nearest(sites, sites, _NEIGHBOURS + 1)[1][:, 1:]
    return np.asarray((departures[rows].mean(axis=1) - departures)[:, None])


def saturation(departures: Floats, sites: Places) -> Floats:
    """Ricker's growth, which slows in proportion to the rate, less its linear part."""
    bounded = np.minimum(departures, 3)
    return np.asarray((np.expm1(bounded) - bounded)[:, None] / 4)


TRANSITIONS: dict[str, Transition] = {
    "persistence that varies in space": varying_persistence,
    "mixing with neighbours": mixing,
    "growth that saturates": saturation,
}


def middle(data: Data) -> Data:
    """Of a large network, the sites nearest to its centre."""
    sites = data.model.sites
    centre = Places(np.median(sites.coordinates, axis=0)[None], sites.on_globe)
    rows = np.sort(nearest(centre, sites, _MOST_SITES)[1][0])
    if len(rows) == len(sites):
        return data
    periods = [p._replace(y=p.y[rows], exposure=p.exposure[rows]) for p in data.periods]
    return data._replace(model=replace(data.model, sites=some(sites, rows)), periods=periods)


def scores(data: Data, transition: Transition) -> Floats:
    """(2, periods): the sum of each scored period's log scores, and their number."""
    sites = data.model.sites
    usual, departures, reports = np.zeros((3, len(sites)))
    names = tuple(map(str, range(transition(departures, sites).shape[1])))
    engine = build_engine(replace(data.model, varying=names), data.options, Outputs())
    state, found = engine.start(), []
    for step, period in enumerate(data.periods):
        varying, seen = _SHRINK * transition(departures, sites), period.exposure > 0
        state, estimate, _ = engine.step(state, period._replace(varying=varying))
        if step >= data.first_scored and estimate.forecast is not None:
            counted = seen & (reports >= HISTORY)
            found.append((-estimate.forecast.log_density[counted].sum(), counted.sum()))
        reports += seen
        x = estimate.sites.state.mean
        usual += seen * (x - usual) / np.clip(reports, 1, _MEMORY)
        departures = (x - usual) * (reports > 0)
    return np.array(found).T


def transitions(names: list[str], _: list[str]) -> None:
    def row(name: str) -> list[str]:
        data = middle(load(name))
        plain, counts = scores(data, lambda departures, _: np.empty((len(departures), 0)))
        changes = (scores(data, each)[0] - plain for each in TRANSITIONS.values())
        return [name, *(change_with_error(change, counts) for change in changes)]

    print_table("Change in log score with each transition", ["set", *TRANSITIONS], map(row, names))


if __name__ == "__main__":
    run_parts(__doc__, {"transitions": transitions}, SETS)
