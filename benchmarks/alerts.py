"""Alerts: on planted outbreaks beside other detectors, on noise, on real networks, and their cost.

The real sets are those of `benchmarks.sets`.
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import ndtr

from benchmarks.outbreaks import KINDS, RIVALS, WARM, Case, Outbreak, alarms, make_case
from benchmarks.reporting import conclude, parse_parts, print_table
from benchmarks.sets import SMALL, folder_of, network_file
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network
from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher
from consumer.pipeline.estimation.estimator import Estimator, Memory
from consumer.pipeline.replay import replay
from consumer.pipeline.windows.due import ClosedPeriod
from filtercore.numerics.arrays import Floats
from schemas.messages import estimate as message
from schemas.messages.alert import Alert
from schemas.network import Network

ALLOWED = 0.02
NETWORK = f"""name = "bench"
sites = "sites.csv"
model = {{ covariates = ["intercept", "site", "weekday"], noise = "robust" }}
filter = {{ engine = "moment" }}
alerts = {{ kinds = ["rise"], false_alarms = {ALLOWED} }}
"""
Delays = dict[str, list[int | None]]


def _network(places: Floats, *settings: str) -> Network:
    with TemporaryDirectory() as folder:
        rows = (f"{site},{x},{y}\n" for site, (x, y) in enumerate(places))
        Path(folder, "sites.csv").write_text("site,x,y\n" + "".join(rows))
        Path(folder, "network.toml").write_text(NETWORK)
        return load_network(Path(folder, "network.toml"), settings)


def planted(options: argparse.Namespace) -> list[str]:
    """Ours, then each rival with its limit set in hindsight to give no more false alarms."""
    misses = []
    for level in options.levels:
        # Seeded by the level too, so that any one table can be repeated alone.
        rng = np.random.default_rng([options.seed, round(1000 * level)])
        cases = [make_case(level, options.days, rng) for _ in range(options.networks)]
        alarmed, delays = _ours(cases)
        rows, false = [_row("fieldwatch", np.mean(alarmed), delays)], float(np.mean(alarmed))
        rows += [_row(name, *_rival(name, cases, false)) for name in RIVALS]
        each = sum(len(case.outbreaks) for case in cases) // len(KINDS)
        title = (
            f"Counts near {level:g}: {len(alarmed):,} quiet days, and {each}"
            " outbreaks of each kind. The share found, and the mean delay in days."
        )
        print_table(title, ("detector", "false alarms", *KINDS), rows)
        if false > ALLOWED + 2 * np.sqrt(ALLOWED / len(alarmed)):
            misses.append(f"{false:.1%} of quiet days raise an alarm at counts near {level:g}")
    return misses


def _ours(cases: Sequence[Case]) -> tuple[list[bool], Delays]:
    alarmed, delays = [], defaultdict(list)
    for case in cases:
        estimator = Estimator(_network(case.places))
        memory = estimator.start()
        for day, counts in enumerate(case.counts):
            for outbreak in (each for each in case.outbreaks if each.day == day):
                delays[outbreak.kind].append(_delay(estimator, memory, outbreak))
            memory, output = estimator.step(memory, _period(day, counts))
            if day >= WARM:
                alarmed.append(any(alert.event == "raised" for alert in output.alerts))
    return alarmed, delays


def _delay(estimator: Estimator, memory: Memory, outbreak: Outbreak) -> int | None:
    for delay, counts in enumerate(outbreak.counts):
        memory, output = estimator.step(memory, _period(outbreak.day + delay, counts))
        if any(a.event == "raised" and int(a.site) in outbreak.sites for a in output.alerts):
            return delay
    return None


def _period(day: int, counts: Floats) -> ClosedPeriod:
    sites = len(counts)
    return ClosedPeriod(day, counts, np.ones(sites), np.empty((sites, 0)), {}, sites)


def _rival(name: str, cases: Sequence[Case], allowed: float) -> tuple[float, Delays]:
    detector, delays = RIVALS[name], defaultdict(list)
    scores = [detector(case.counts, case.nearest) for case in cases]
    limit, false = np.inf, 0.0
    for lower in np.sort(np.concatenate([each[WARM:].max(axis=1) for each in scores]))[::-1]:
        share = float(np.mean([alarms(each, lower)[WARM:].any(axis=1) for each in scores]))
        if share > allowed:
            break
        limit, false = lower, share
    for case in cases:
        for kind, day, sites, risen in case.outbreaks:
            counts = np.concatenate([case.counts[:day], risen])
            days = alarms(detector(counts, case.nearest), limit)[day:, sites].any(axis=1)
            delays[kind].append(int(days.argmax()) if days.any() else None)
    return false, delays


def _row(name: str, false: float | np.floating, delays: Delays) -> list[str]:
    cells = [name, f"{false:.1%}"]
    for each in delays.values():
        found = [delay for delay in each if delay is not None]
        cells.append(f"{len(found) / len(each):.0%}, {np.mean(found):.1f}" if found else "0%")
    return cells


def noise(options: argparse.Namespace) -> list[str]:
    """The watcher alone, on normal noise with exact forecasts: its false alarms, and its cost."""
    rng, rows, costs = np.random.default_rng(options.seed), [], {}
    settings = "model.family=gaussian", "model.dispersion=0.01", "alerts.kinds=rise,fall"
    for sites, periods in ((20, 4000), (1000, 500), (10_000, 60)):
        watcher = Watcher(_network(rng.random((sites, 2)), *settings, "alerts.false_alarms=0.05"))
        state, alarmed, spent = AlertState(), 0, 0.0
        for step in range(periods):
            estimate, began = _exact(step, rng.standard_normal(sites)), time.process_time()
            state, events = watcher.step(state, estimate)
            spent += time.process_time() - began
            alarmed += any(event.event == "raised" for event in events)
        costs[sites] = spent / periods / sites
        cost, size = f"{1e3 * spent / periods:.1f}", f"{len(state.packed) / sites:.0f}"
        rows.append((f"{sites:,}", f"{periods:,}", f"{alarmed / periods:.1%}", cost, size))
    header = "sites", "periods", "false alarms", "ms a period", "bytes a site"
    print_table("Pure noise, with 5% allowed.", header, rows)
    return ["the cost is not linear in the sites"] * (costs[10_000] > 2 * costs[1000])


def _exact(step: int, values: Floats) -> message.Estimate:
    zero, start = message.Summary(0, 0, 0, 0), datetime(2026, 1, 1, tzinfo=UTC) + timedelta(step)
    sites = [
        message.SiteEstimate(
            str(i), y, 1, zero, zero, message.Forecast(0, -1.645, 1.645, 0, p, 1 - p)
        )
        for i, (y, p) in enumerate(zip(values.tolist(), ndtr(values).tolist(), strict=True))
    ]
    return message.Estimate(
        network="bench",
        step=step,
        start=start,
        end=start + timedelta(1),
        interval=0.9,
        parameters=message.Parameters(zero, zero, {}, message.RangeSummary(0, 0, 0, 0, 0)),
        sites=sites,
        diagnostics=message.Diagnostics("", 0, 0, 0, 0, {}, message.BayesFactor([], []), {}),
    )


def real(options: argparse.Namespace) -> list[str]:
    """How many notices an operator would get with the default settings, and three known events."""
    rows, notes, misses = [], [], []
    for name in options.sets:
        totals, raised = _replayed(name)
        notices = {(a.cluster or a).id: a for a in raised}
        kinds, days = (
            Counter(a.kind for a in notices.values()),
            (max(totals) - min(totals)).days + 1,
        )
        counts = (kinds[kind] for kind in ("rise", "fall", "silent", "discord"))
        rows.append((name, len(totals), len(raised), *counts, f"{30 * len(notices) / days:.1f}"))
        for finding, is_met in _findings(name, totals, raised):
            notes.append(f"{name}: {finding}")
            misses += notes[-1:] * (not is_met)
    header = "set", "periods", "alerts", "rise", "fall", "silent", "discord", "notices in 30 days"
    print_table("A notice is a cluster, or an alert that is in none.", header, rows)
    print("", *notes, sep="\n")
    return misses


def _replayed(name: str) -> tuple[dict[datetime, float], list[Alert]]:
    """Each period's total, and the alerts raised."""
    network, readings = load_network(network_file(name)), folder_of(name) / "readings.csv"
    totals, raised = {}, []
    for output in replay(network, in_time_order(read_readings(readings, network)), LeftOut()):
        totals[output.estimate.start] = sum(site.y or 0 for site in output.estimate.sites)
        raised += (alert for alert in output.alerts if alert.event == "raised")
    return totals, raised


def _findings(
    name: str, totals: dict[datetime, float], raised: list[Alert]
) -> Iterator[tuple[str, bool]]:
    rises = [alert for alert in raised if alert.kind == "rise"]
    days = sorted({alert.start for alert in rises})
    if name == "flu":
        for year in (2002, 2003, 2004):
            peak = max((day for day in totals if day.year == year), key=totals.__getitem__)
            early = [f"{day:%F}" for day in days if peak - timedelta(weeks=13) <= day < peak]
            yield f"the peak week of {peak:%F} follows rises in {early}", bool(early)
        summer = [f"{day:%F}" for day in days if 6 <= day.month <= 9]
        yield f"rises from June to September: {summer}", not summer
    if name == "smoke":
        june = {(a.cluster or a).id: a for a in raised if a.start.month == 6 and a.kind != "silent"}
        said = [f"{a.start:%F} {(a.cluster or a).message}" for a in june.values()]
        reaches = {alert.cluster and alert.cluster.reach for alert in june.values()}
        yield f"June's notices are {said}", reaches == {"shared"}
    if name == "rain":
        share = len(days) / len(totals)
        yield f"{share:.1%} of days raise a rise", share <= 0.03


def main() -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), (planted, noise, real)
    parser.add_argument("--networks", type=int, default=4)
    parser.add_argument("--days", type=int, default=400)
    parser.add_argument("--levels", type=float, nargs="+", default=[2, 20, 1000])
    parser.add_argument("--sets", nargs="+", default=(*SMALL, "counties"))
    parser.add_argument("--seed", type=int, default=0)
    options = parse_parts(parser, [part.__name__ for part in parts])
    conclude([miss for part in parts if part.__name__ in options.parts for miss in part(options)])


if __name__ == "__main__":
    main()
