"""Study 4: one data set of 1,000 periods."""

from dataclasses import replace

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.figures import COLOURS, SHADES, SYMBOLS, mark_truth, panels, save
from benchmarks.studies.runs import VARIANTS, Offline, Online, gathered, moments, offline, online
from benchmarks.studies.sizes import Sizes
from benchmarks.supplement import GRID, PARAMETERS, TRUE_VALUES, TRUTH, errors

SEED = 1000
TIMES = np.array([100, 250, 500, 1000])


def study(sizes: Sizes) -> None:
    runs = {
        variant: online(SEED, replace(sizes.long_options, variant=variant), periods=int(TIMES[-1]))
        for variant in VARIANTS
    }
    exact = gathered(offline(SEED, t, sizes.offline_sweeps) for t in TIMES.tolist())
    print_table(
        "Estimates at t = 1,000, with 99% intervals",
        ["", *PARAMETERS],
        [
            ["truth", *(f"{value:g}" for value in TRUE_VALUES)],
            *([name, *_last_intervals(run)] for name, run in (runs | {"offline": exact}).items()),
        ],
    )
    rows = []
    for variant, run in runs.items():
        found = errors(moments(run.summaries[TIMES - 1]), moments(exact.summaries))
        early, late = (1000 * np.median(part) for part in (run.seconds[:100], run.seconds[-100:]))
        rows.append([variant, *(f"{error:.2f}" for error in found), f"{early:.0f}", f"{late:.0f}"])
    print_table(
        f"Error in offline sds over t = {TIMES.tolist()}, and a step's median CPU time",
        ["variant", *PARAMETERS, "field", "first 100 steps, ms", "last 100, ms"],
        rows,
    )
    _draw_estimates(runs, exact)
    _draw_curves(runs, exact)


def _last_intervals(run: Online | Offline) -> list[str]:
    cells = zip(run.estimates[-1], *run.summaries[-1, 2:], strict=False)
    return [f"{value:.3f} ({lower:.3f} to {upper:.3f})" for value, lower, upper in cells]


def _draw_estimates(runs: dict[str, Online], exact: Offline) -> None:
    figure, row = panels(1, 4)
    times = np.arange(50, TIMES[-1] + 1)
    for parameter, axes in enumerate(row):
        for variant, run in runs.items():
            colour, ends = COLOURS[variant], run.summaries[times - 1, 2:, parameter].T
            axes.fill_between(times, *ends, color=colour, alpha=0.2, linewidth=0)
            axes.plot(times, run.estimates[times - 1, parameter], color=colour, label=variant, lw=1)
        centres, colour = exact.estimates[:, parameter], COLOURS["offline"]
        reach = np.abs(exact.summaries[:, 2:, parameter].T - centres)
        axes.errorbar(TIMES, centres, reach, fmt=".", color=colour, label="offline", lw=1, zorder=4)
        mark_truth(axes, parameter)
    save(figure, "long-estimates")


def _draw_curves(runs: dict[str, Online], exact: Offline) -> None:
    figure, (*curves, cost) = panels(1, 3)
    for axes, (variant, run) in zip(curves, runs.items(), strict=True):
        for t, chances, colour in zip(TIMES, exact.phi_probabilities, SHADES, strict=True):
            axes.plot(GRID, run.log_bayes_factor[t - 1], color=colour, label=f"t = {t}")
            # The chain says little of ranges that it all but never visits.
            seen = chances > 1e-3 * chances.max()
            axes.plot(GRID[seen], np.log(chances[seen] / chances.max()), "+", color=colour, ms=4)
        axes.plot([], [], "+", color=COLOURS["offline"], label="offline")
        axes.axvline(TRUTH.phi, color="grey", linestyle=":", label="truth")
        axes.set(title=variant, xlabel=SYMBOLS[3], xlim=(0.25, 0.6), ylim=(-12, 0.5))
        medians = 1000 * np.median(run.seconds.reshape(-1, 25), axis=1)
        cost.plot(
            25 * np.arange(1, len(medians) + 1), medians, color=COLOURS[variant], label=variant
        )
    curves[0].set_ylabel("log Bayes factor")
    cost.set(title="CPU time of a step", xlabel="t", ylabel="ms", ylim=(0, None))
    save(figure, "long-curves")
