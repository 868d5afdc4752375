"""The map at hidden sites, beside inverse-distance weighting, and what a map costs.

The sets are those of `benchmarks.sets`. In `levels`, each gets the settings of `init --quick`.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.real import FIRST_SCORED, filtered, load, periods_of, run_parts
from benchmarks.reporting import print_table
from benchmarks.sets import drafted, folder_of
from consumer.ingest.network import load_network
from consumer.pipeline.estimation.model import model_of
from filtercore import Model, Outputs, Places
from filtercore.engine import Period
from filtercore.model.space import distances, nearest, some

SETS = ("stuk", "pm10", "smoke", "dosenet", "auckland", "bikes")
FOLDS = 3


def quick(name: str) -> tuple[Model, list[Period]]:
    network = load_network(drafted(name, trials=False))
    return model_of(network), periods_of(network, folder_of(name) / "readings.csv")


def held_out(model: Model, periods: list[Period]) -> tuple[float, float, float]:
    """The errors of the map and of inverse distance, and how often the map's interval covers."""
    y, exposure = (np.array([period[part] for period in periods]) for part in (0, 1))
    seen = exposure > 0
    rates = np.divide(y, exposure, out=np.zeros(y.shape), where=seen)
    mapped, weighted = np.empty((3, *y.shape)), np.empty((3, *y.shape))
    for fold in range(FOLDS):
        out = np.arange(len(model.sites)) % FOLDS == fold
        sites, targets = (
            Places(model.sites.coordinates[part], model.sites.on_globe) for part in (~out, out)
        )
        known = [Period(p.y[~out], p.exposure[~out], p.day) for p in periods]
        estimates = filtered(replace(model, sites=sites), known, Outputs(targets=targets))
        maps = [(e.map.rate.mean, e.map.state.lower, e.map.state.upper) for e in estimates]
        mapped[..., out] = np.swapaxes(maps, 0, 1)
        for power in (1, 2, 3):
            weights = (distances(sites, targets) + 1e-4) ** -power
            total = np.maximum(seen[:, ~out] @ weights, 1e-300)
            weighted[power - 1][:, out] = rates[:, ~out] @ weights / total
    # The map is of the field without a sensor's noise. The nearest thing to that at a hidden site
    # is its estimate in the whole network.
    states = np.array([e.sites.state.mean for e in filtered(model, periods, Outputs())])
    scored = seen.copy()
    scored[:FIRST_SCORED] = False
    ours, *theirs = (np.sqrt(np.mean((x - rates)[scored] ** 2)) for x in (mapped[0], *weighted))
    return ours, min(theirs), ((mapped[1] <= states) & (states <= mapped[2]))[scored].mean()


def levels(names: list[str], misses: list[str]) -> None:
    ratios = []

    def row(name: str) -> list[object]:
        model, periods = quick(name)
        ours, theirs, coverage = held_out(model, periods)
        ratios.append(ours / theirs)
        errors = f"{ours:.4g}", f"{theirs:.4g}", f"{ours / theirs:.2f}"
        return [name, len(model.sites), *errors, f"{coverage:.0%}"]

    header = ["set", "sites", "the map", "inverse distance", "ratio", "90% covers"]
    print_table("Root mean square errors at hidden sites", header, map(row, names))
    if np.mean(ratios) > 1.02:
        misses.append("the map against inverse-distance weighting, on sets with site levels")


def flu(names: list[str], misses: list[str]) -> None:
    """Every fifth district of flu is left out of the network, and mapped from the rest."""
    model, periods, first = load("flu")[:3]
    out = np.arange(len(model.sites)) % 5 == 0
    sites, targets = (Places(model.sites.coordinates[part]) for part in (~out, out))
    known = [Period(p.y[~out], p.exposure[~out], p.day) for p in periods]
    estimates = filtered(replace(model, sites=sites), known, Outputs(targets=targets))
    means, states = np.swapaxes([(e.map.rate.mean, e.map.state.mean) for e in estimates], 0, 1)
    rates = {"the map's mean": means, "the map's median": np.exp(states)}
    crude = np.array([period.y / period.exposure for period in known])
    for power in (1, 2, 3):
        weights = distances(targets, sites) ** -power
        rates[f"inverse distance, power {power}"] = crude @ weights.T / weights.sum(axis=1)
    y, exposure = (np.array([period[part][out] for period in periods[first:]]) for part in (0, 1))
    errors = {}
    for name, rate in rates.items():
        # Weighting gives a rate of 0 when no neighbour has a case, which one case would make fatal.
        mean = np.maximum(rate[first:], 0.003) * exposure
        deviance = 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, mean)).mean()
        errors[name] = np.sqrt(np.mean((mean - y) ** 2)), np.abs(mean - y).mean(), deviance
    header = ["method", "root mean square error", "mean absolute error", "Poisson deviance"]
    rows = ([name, *(f"{error:.3f}" for error in found)] for name, found in errors.items())
    print_table(f"Weekly cases in {out.sum()} hidden districts of flu", header, rows)
    # Absolute error is least at a median, and the other two at a mean.
    of_mean, of_median, *others = errors.values()
    if not np.less((of_mean[0], of_median[1], of_mean[2]), others).all():
        misses.append("the map of flu against inverse-distance weighting")


def counties(names: list[str], misses: list[str]) -> None:
    """Rare counts: the map of x from every third county, against the whole network's estimates."""
    data = load("counties")
    kept = np.arange(len(data.model.sites)) % FOLDS == 0
    sites, targets = (some(data.model.sites, np.flatnonzero(part)) for part in (kept, ~kept))
    whole = filtered(data.model, data.periods, Outputs(), data.options)
    wanted = np.array([estimate.sites.state.mean[~kept] for estimate in whole])
    known = [Period(p.y[kept], p.exposure[kept], p.day) for p in data.periods]
    model, outputs = replace(data.model, sites=sites), Outputs(targets=targets)
    estimates = list(filtered(model, known, outputs, data.options))
    guesses = {"the map": np.array([estimate.map.state.mean for estimate in estimates])}
    states = np.array([estimate.sites.state.mean for estimate in estimates])
    away, near = nearest(targets, sites, 12)
    for power in (1, 2, 3):
        weights = away**-power / (away**-power).sum(axis=1, keepdims=True)
        guesses[f"inverse distance, power {power}"] = (states[:, near] * weights).sum(axis=2)
    errors = {name: (guess - wanted)[FIRST_SCORED:] for name, guess in guesses.items()}
    rows = ([k, f"{np.sqrt(np.mean(e**2)):.3f}", f"{e.mean():+.3f}"] for k, e in errors.items())
    header = ["method", "root mean square error", "mean error"]
    print_table(f"Log rates in {len(targets):,} hidden counties", header, rows)
    if abs(errors["the map"].mean()) > 0.1:
        misses.append("a map of the counties that is neither too high nor too low")


def cost(names: list[str], misses: list[str]) -> None:
    model, periods = quick("pm10")
    points = model.sites.coordinates

    def seconds(count: int) -> float:
        spots = np.random.default_rng(0).uniform(points.min(0), points.max(0), (count, 2))
        outputs = Outputs(targets=Places(spots, on_globe=True) if count else None)
        start = time.process_time()
        for _ in filtered(model, periods, outputs):
            pass
        return time.process_time() - start

    seconds(1)  # Compiles the kernels.
    bare = seconds(0)
    rows = ([count, f"{seconds(count) / bare:.1f}"] for count in (50, 500, 2659))
    title = f"A step of pm10 with a map, over the {1e3 * bare / len(periods):.1f} ms without"
    print_table(title, ["targets", "CPU time"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"levels": levels, "flu": flu, "counties": counties, "cost": cost}, SETS)
