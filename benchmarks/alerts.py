"""False alarms on quiet data, and the detection of planted rises, beside a three-sigma rule."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from consumer.ingest.network import load_network
from consumer.local.simulated.drawing import draw, true_parameters
from consumer.pipeline.estimation.estimator import Estimator, Memory
from consumer.pipeline.windows.aggregate import ClosedPeriod
from filtercore.numerics.arrays import Floats
from schemas.network import Network

SITES, MISSING = 17, 0.1
TRUTH = {"alpha": 0.8, "sigma2": 0.01, "phi": 0.3}
RATIOS = (1.5, 2.0, 5.0)
LASTING = 7
"""How many periods a planted rise lasts, and may take to be found."""
WINDOW = 28
"""The periods behind the three-sigma rule's mean and deviation. Nothing earlier is scored."""
FILTERS = {
    "moment": ["filter.engine=moment"],
    "moment, robust": [
        "filter.engine=moment",
        "model.noise=robust",
        'model.covariates=["intercept", "site"]',
    ],
    "particle": ["filter.samples=100", "filter.proposals=20", "filter.sweeps=5"],
}


@dataclass(frozen=True)
class Rise:
    """A site's counts from some period on, had its rate been `ratio` times as high."""

    ratio: float
    step: int
    site: int
    counts: Floats


@dataclass(frozen=True)
class Case:
    """One network's quiet counts, (periods, sites) with NaN where silent, and rises to plant."""

    folder: Path
    counts: Floats
    rises: list[Rise]

    def planted(self, rise: Rise) -> Floats:
        counts = self.counts[: rise.step + LASTING].copy()
        counts[rise.step :, rise.site] = rise.counts
        return counts


@dataclass
class Record:
    """How one rule did."""

    alarmed: list[bool] = field(default_factory=list)
    """For each quiet period, whether it raised anything."""
    delays: dict[float, list[int | None]] = field(default_factory=lambda: {r: [] for r in RATIOS})

    def row(self, name: str) -> str:
        cells = [name, f"{np.mean(self.alarmed):.2%}"]
        for delays in self.delays.values():
            found = [delay for delay in delays if delay is not None]
            mean = f"{np.mean(found):.1f}" if found else "-"
            cells.append(
                f"{found.count(0) / len(delays):.0%}, {len(found) / len(delays):.0%}, {mean}"
            )
        return f"| {' | '.join(cells)} |"


def make_case(folder: Path, level: float, periods: int, rng: np.random.Generator) -> Case:
    """A network on the unit square, whose counts are about `level`."""
    folder.mkdir()
    rows = (f"{site},{x},{y}\n" for site, (x, y) in enumerate(rng.random((SITES, 2))))
    (folder / "sites.csv").write_text("site,x,y\n" + "".join(rows))
    (folder / "network.toml").write_text('name = "bench"\nsites = "sites.csv"\n')
    network = load_network(folder / "network.toml")
    truth = true_parameters(network, TRUTH | {"intercept": float(np.log(level))})
    rates = np.array(
        [each.rate for each in draw(network, truth, 0, np.zeros((periods, SITES)), rng)]
    )
    silent = np.where(rng.random(rates.shape) < MISSING, np.nan, 0.0)
    rises = []
    for step in range(2 * WINDOW, periods - LASTING, 20):
        site = int(rng.choice(np.flatnonzero(silent[step] == 0)))
        span = slice(step, step + LASTING), site
        rises += [Rise(r, step, site, rng.poisson(r * rates[span]) + silent[span]) for r in RATIOS]
    return Case(folder, rng.poisson(rates) + silent, rises)


def watch(network: Network, case: Case, record: Record) -> None:
    """Run the pipeline over the quiet counts, branching off for each rise."""
    estimator = Estimator(network)
    memory = estimator.start()
    for step, counts in enumerate(case.counts):
        for rise in case.rises:
            if rise.step == step:
                record.delays[rise.ratio].append(_delay(estimator, memory, case, rise))
        memory, output = estimator.step(memory, _period(step, counts))
        if step >= WINDOW:
            record.alarmed.append(any(alert.event == "raised" for alert in output.alerts))


def _delay(estimator: Estimator, memory: Memory, case: Case, rise: Rise) -> int | None:
    for delay, counts in enumerate(case.planted(rise)[rise.step :]):
        memory, output = estimator.step(memory, _period(rise.step + delay, counts))
        raised = {(alert.site, alert.kind) for alert in output.alerts if alert.event == "raised"}
        if raised & {(str(rise.site), "rise"), (str(rise.site), "discord")}:
            return delay
    return None


def _period(step: int, counts: Floats) -> ClosedPeriod:
    exposure = np.where(np.isnan(counts), 0.0, 1.0)
    return ClosedPeriod(step, np.nan_to_num(counts), exposure, np.empty((SITES, 0)), {}, SITES)


def sigmas(counts: Floats) -> Floats:
    """Counts from period WINDOW on, in deviations from their trailing means; 0 if silent."""
    past = np.lib.stride_tricks.sliding_window_view(counts[:-1], WINDOW, axis=0)
    scores = (counts[WINDOW:] - np.nanmean(past, axis=-1)) / np.nanstd(past, axis=-1, ddof=1)
    return np.nan_to_num(scores)


def sigma_rule(cases: Sequence[Case], limit: float) -> Record:
    """An alarm whenever a site is more than `limit` deviations from its trailing mean."""
    record = Record(alarmed=(_worst(cases) > limit).tolist())
    for case in cases:
        for rise in case.rises:
            over = sigmas(case.planted(rise)[-WINDOW - LASTING :])[:, rise.site] > limit
            record.delays[rise.ratio].append(int(over.argmax()) if over.any() else None)
    return record


def _worst(cases: Sequence[Case]) -> Floats:
    return np.concatenate([np.abs(sigmas(case.counts)).max(axis=1) for case in cases])


def compare(cases: Sequence[Case], filters: Sequence[str]) -> Iterator[tuple[str, Record]]:
    """Each filter's record, followed by that of the sigma rule with as many false alarms."""
    yield "3 sigma", sigma_rule(cases, 3.0)
    worst = np.sort(_worst(cases))[::-1]
    for name in filters:
        record = Record()
        for case in cases:
            watch(load_network(case.folder / "network.toml", FILTERS[name]), case, record)
        yield name, record
        limit = float(worst[sum(record.alarmed)])
        yield f"{limit:.1f} sigma", sigma_rule(cases, limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=8)
    parser.add_argument("--periods", type=int, default=300)
    parser.add_argument("--levels", type=float, nargs="+", default=[20, 1000])
    parser.add_argument("--filters", nargs="+", choices=FILTERS, default=list(FILTERS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    failures = []
    for level in options.levels:
        # Seeded by the level too, so that any part of the table can be repeated alone.
        rng = np.random.default_rng([options.seed, round(1000 * level)])
        with TemporaryDirectory() as folder:
            cases = [
                make_case(Path(folder, str(number)), level, options.periods, rng)
                for number in range(options.networks)
            ]
            allowed = load_network(cases[0].folder / "network.toml").settings.alerts.false_alarms
            print(
                f"\nCounts near {level:g}: {len(_worst(cases)):,} quiet periods and "
                f"{sum(len(case.rises) for case in cases) // len(RATIOS)} rises of each size. "
                "Found at once, found at all, mean delay.\n"
            )
            print("| rule | false alarms |", *(f"{ratio:g} times |" for ratio in RATIOS))
            print("|" + " --- |" * (2 + len(RATIOS)))
            for name, record in compare(cases, options.filters):
                print(record.row(name), flush=True)
                if name in FILTERS and np.mean(record.alarmed) > allowed:
                    failures.append(f"{name} at counts near {level:g}")
    if failures:
        sys.exit(f"more false alarms than the {allowed:.0%} allowed: {'; '.join(failures)}")


if __name__ == "__main__":
    main()
