"""A step at the paper's Fukushima size, against NumPy merely drawing that step's normals."""

import resource
import sys
from dataclasses import replace

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.speed.fukushima import (
    COARSE,
    OPTIONS,
    SITES,
    last_step,
    median_costs,
    network,
    scattered,
)
from filtercore import Outputs
from filtercore.numerics.compiled import thread_count

MOST_RATIO, GOAL, MOST_MEGABYTES = 1.0, 0.25, 500
SETTINGS = {
    "default": (OPTIONS, None),
    "with a map of 2,659 points": (OPTIONS, Outputs(targets=scattered(2659))),
    '`variant = "paper"`': (replace(OPTIONS, variant="paper"), None),
    '`proposal = "skew"`': (replace(OPTIONS, proposal="skew"), None),
}


def draw_and_exponentiate() -> None:
    """NumPy at its best: one sample's proposals at a time, in a buffer that stays in the cache."""
    rng, block = np.random.default_rng(0), np.empty(OPTIONS.proposals * SITES)
    for _ in range(COARSE * OPTIONS.samples):
        np.exp(rng.standard_normal(out=block), out=block)


def measure() -> list[str]:
    model, periods = network(8)
    rows, ratios = [], []
    # One setting at a time, so that the peak memory is that of one filter.
    for name, (options, outputs) in SETTINGS.items():
        jobs = [draw_and_exponentiate, last_step(model, options, periods, outputs)]
        numpy, step = median_costs(jobs, rounds=5)
        del jobs
        ratios.append(step.cpu / numpy.cpu)
        figures = (numpy.cpu, step.cpu, ratios[-1], step.wall / numpy.wall)
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    print_table(
        "A step at n = 17, K = 7, L = 500, N = 1000, 100 sweeps and 51 grid points, "
        "against 59.5 million normals",
        ["step", "NumPy, CPU s", "step, CPU s", "ratio", f"wall ratio, {thread_count()} threads"],
        rows,
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"\nThe default's ratio is {ratios[0]:.2f}: at most {MOST_RATIO:g}, goal {GOAL:g}.")
    print(f"Peak memory, with any compilation, is {megabytes:.0f} MB: under {MOST_MEGABYTES}.")
    misses = [
        f"the step ({name}) takes {ratio:.2f} of NumPy's time"
        for name, ratio in zip(SETTINGS, ratios, strict=True)
        if ratio > MOST_RATIO
    ]
    return misses + [f"the peak memory is {megabytes:.0f} MB"] * (megabytes >= MOST_MEGABYTES)
