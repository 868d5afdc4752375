"""Both engines beside NumPyro's NUTS and the SMC^2 of `particles`, on the same data."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.offline import sample_posterior
from benchmarks.reporting import print_table
from benchmarks.supplement import (
    GRID,
    MODEL,
    PARAMETERS,
    Moments,
    case,
    errors,
    filtered,
    moments_of,
    stacked,
    summarised,
    widths,
)
from filtercore import Moment, Particle
from filtercore.engine import Period
from filtercore.model.space import distances

TIMES = (25, 50, 75, 100)
"""After how many periods the posteriors are compared, and NUTS is refitted."""
PARTICLE = Particle(samples=500, proposals=100, sweeps=50)
LEAST_RATIO = 1000


class Run(NamedTuple):
    """One method's pass over the data."""

    seconds: float
    """Of CPU, for a posterior after every period."""
    posteriors: Moments
    """At each of `TIMES`."""


def measure() -> list[str]:
    periods = case(seed=0, periods=max(TIMES))
    exact = stacked([moments_of(sample_posterior(MODEL, periods[:t], draws=20_000)) for t in TIMES])
    refits, nuts = _peer("nuts", periods)
    # Straight after the refit that it is set against. The median is of passes, not of steps.
    moment = sorted((_ours(Moment(), periods) for _ in range(5)), key=lambda run: run.seconds)[2]
    totals, smc2 = _peer("smc2", periods)
    # Refits before the first that was timed are taken to shrink to nothing, in NUTS's favour.
    every_refit = np.interp(np.arange(1, len(periods) + 1), (0, *TIMES), (0, *refits)).sum()
    runs = {
        "moment engine": moment,
        "particle engine": _ours(PARTICLE, periods),
        'particle engine, `variant = "paper"`': _ours(replace(PARTICLE, variant="paper"), periods),
        "SMC², `particles`": Run(totals[-1], smc2),
        "NUTS each period, NumPyro": Run(every_refit, nuts),
    }
    print_table(
        f"{len(periods)} periods at n = 11. Errors are in exact sds, over t = {TIMES}",
        ["method", "CPU s", "over moment", "over particle", *PARAMETERS, "field", "sd over exact"],
        (_row(name, run, runs, exact) for name, run in runs.items()),
    )
    step = moment.seconds / len(periods)
    ratio = refits[-1] / step
    print(
        f"\nThe NUTS refit at t = {TIMES[-1]} takes {refits[-1]:.2f} s, and the mean moment step "
        f"{1000 * step:.2f} ms. The ratio is {ratio:,.0f}: at least {LEAST_RATIO:,}."
    )
    return [f"a moment step is only {ratio:.0f} times cheaper than NUTS"] * bool(
        ratio < LEAST_RATIO
    )


def _row(name: str, run: Run, runs: dict[str, Run], exact: Moments) -> list[str]:
    ratios = (run.seconds / runs[ours].seconds for ours in ("moment engine", "particle engine"))
    spread = widths(run.posteriors, exact)
    return [
        name,
        *(f"{value:,.{0 if value >= 100 else 2}f}" for value in (run.seconds, *ratios)),
        *(f"{error:.2f}" for error in errors(run.posteriors, exact)),
        f"{spread.min():.2f} to {spread.max():.2f}",
    ]


def _ours(options: Particle | Moment, periods: Sequence[Period]) -> Run:
    list(filtered(MODEL, options, periods[:12]))  # Compiles.
    began = time.process_time()
    estimates = [estimate for estimate, _ in filtered(MODEL, options, periods)]
    seconds = time.process_time() - began
    return Run(seconds, stacked([Moments(*summarised(estimates[t - 1])[:2]) for t in TIMES]))


def _peer(name: str, periods: Sequence[Period]) -> tuple[list[float], Moments]:
    """Its CPU seconds and posterior at each of `TIMES`. uv makes the environment that it pins."""
    half_cell = (GRID[1] - GRID[0]) / 2
    problem = {
        "y": [period.y.tolist() for period in periods],
        "exposure": [period.exposure.tolist() for period in periods],
        "distances": distances(MODEL.sites, MODEL.sites).tolist(),
        "prior": vars(MODEL.prior),
        "range": [GRID[0] - half_cell, GRID[-1] + half_cell],
        "times": TIMES,
    }
    uv = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
    if uv is None:
        sys.exit("the peers' environments are made by uv; run this as `make bench-speed`")
    script = Path(__file__).parents[1] / "peers" / f"{name}.py"
    finished = subprocess.run(
        [uv, "run", "--quiet", "--native-tls", "--script", script],
        input=json.dumps(problem).encode(),
        stdout=subprocess.PIPE,
        preexec_fn=_keep_to_one_core,
    )
    if finished.returncode:
        sys.exit(f"{script.name} failed, for the reason above")
    fits = json.loads(finished.stdout)
    print()
    for t, fit in zip(TIMES, fits, strict=True):
        print(f"{name} at t = {t}: {fit['seconds']:.2f} s, {fit['note']}", flush=True)
    return [fit["seconds"] for fit in fits], stacked([(fit["mean"], fit["sd"]) for fit in fits])


def _keep_to_one_core() -> None:
    """Or a peer would be charged for threads that spin while they wait."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
