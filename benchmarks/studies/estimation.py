"""Study 3: online against offline estimates, and how their variance falls with time."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.reporting import print_table, with_error
from benchmarks.studies.figures import COLOURS, SYMBOLS, mark_truth, panels, save
from benchmarks.studies.runs import VARIANTS, Offline, Online, gathered, moments, offline, online
from benchmarks.studies.sizes import Sizes
from benchmarks.supplement import PARAMETERS, TRUE_VALUES, errors, widths
from filtercore.numerics.arrays import Floats

TIMES = np.array([20, 40, 60, 80, 100])


def yardstick(cases: int, sizes: Sizes) -> Offline:
    """The offline posteriors, by data set and then by each of `TIMES`."""
    return gathered(
        gathered(offline(seed, t, sizes.offline_sweeps) for t in TIMES.tolist())
        for seed in range(cases)
    )


def study(sizes: Sizes) -> None:
    exact, runs = yardstick(sizes.offline_cases, sizes), {}
    for variant in VARIANTS:
        options = replace(sizes.options, variant=variant)
        runs[variant] = gathered(online(seed, options) for seed in range(sizes.variance_cases))
    _print_agreement(runs, exact)
    estimates = {variant: run.estimates[:, TIMES - 1] for variant, run in runs.items()}
    estimates["offline"] = exact.estimates
    print_table(
        "Estimate less truth at t = 100: mean ± standard error over the data sets",
        ["", *PARAMETERS],
        ([name, *map(with_error, (e[:, -1] - TRUE_VALUES).T)] for name, e in estimates.items()),
    )
    print_table(
        "The power of t in the variance across data sets, t = 20 to 100, ± its bootstrap error",
        ["", *PARAMETERS],
        ([name, *_powers_with_errors(found)] for name, found in estimates.items()),
    )
    print_table(
        "The power of t in the mean posterior variance, t = 20 to 100",
        ["", *PARAMETERS],
        (
            [name, *(f"{p:.2f}" for p in _power(np.mean(summaries[:, :, 1, :4] ** 2, axis=0)))]
            for name, summaries in (
                *((variant, run.summaries[:, TIMES - 1]) for variant, run in runs.items()),
                ("offline", exact.summaries),
            )
        ),
    )
    _draw_estimates(runs, exact)
    _draw_precisions(runs, exact)


def _print_agreement(runs: dict[str, Online], exact: Offline) -> None:
    rows, cases = [], len(exact.estimates)
    for (variant, run), index in product(runs.items(), (0, -1)):
        pair = moments(run.summaries[:cases, TIMES[index] - 1]), moments(exact.summaries[:, index])
        cells = (f"{e:.2f} ({w:.2f})" for e, w in zip(errors(*pair), widths(*pair), strict=True))
        rows.append([variant, TIMES[index], *cells])
    print_table(
        f"Online against offline over {cases} data sets: error in sds (sd over the offline sd)",
        ["variant", "t", *PARAMETERS, "field"],
        rows,
    )


def _power(variances: Floats) -> Floats:
    """For each column, the slope of its logarithm against that of `TIMES`."""
    return np.polyfit(np.log(TIMES), np.log(variances), 1)[0]


def _powers_with_errors(estimates: Floats) -> list[str]:
    resampled = np.random.default_rng(0).choice(estimates, (500, len(estimates)))
    spread = np.std([_power(variances) for variances in resampled.var(axis=1)], axis=0)
    return [
        f"{p:.2f} ± {e:.2f}" for p, e in zip(_power(estimates.var(axis=0)), spread, strict=True)
    ]


def _draw_estimates(runs: dict[str, Online], exact: Offline) -> None:
    figure, grid = panels(2, 4, sharex=True, sharey="col")
    times = np.arange(10, TIMES[-1] + 1)
    for (row, variant), parameter in product(enumerate(VARIANTS), range(len(PARAMETERS))):
        axes, paths = grid[row, parameter], runs[variant].estimates[:, times - 1, parameter]
        axes.plot(times, paths.T, color="#d0d0d0", linewidth=0.5)
        label = f"{variant}, mean over data sets"
        axes.plot(times, paths.mean(axis=0), color=COLOURS[variant], label=label, zorder=4)
        axes.boxplot(
            exact.estimates[..., parameter],
            positions=TIMES,
            widths=8,
            manage_ticks=False,
            showfliers=False,
            medianprops={"color": COLOURS["offline"]},
            label="offline (boxes)",
        )
        mark_truth(axes, parameter)
        grid[row, 0].set_ylabel(variant)
    save(figure, "estimates")


def _draw_precisions(runs: dict[str, Online], exact: Offline) -> None:
    figure, row = panels(1, 4)
    times = np.arange(5, TIMES[-1] + 1)
    for parameter, axes in enumerate(row):
        for variant, run in runs.items():
            precision = 1 / run.estimates[:, times - 1, parameter].var(axis=0, ddof=1)
            axes.plot(times, precision, color=COLOURS[variant], label=variant)
        rate = np.mean(precision / times)
        precision = 1 / exact.estimates[..., parameter].var(axis=0, ddof=1)
        axes.plot(TIMES, precision, "+", color=COLOURS["offline"], label="offline")
        axes.plot(times, rate * times, ":", color="grey", label="in proportion to t")
        axes.set(title=SYMBOLS[parameter], xlabel="t")
    row[0].set_ylabel("1 / variance of the estimates")
    save(figure, "variances")
