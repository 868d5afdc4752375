"""Study 2: the mixed estimator of the Bayes factor, against the simplified one."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.reporting import print_table, with_error
from benchmarks.studies.estimation import TIMES, yardstick
from benchmarks.studies.figures import COLOURS, SHADES, mark_truth, panels, save
from benchmarks.studies.runs import VARIANTS, gathered, online
from benchmarks.studies.sizes import Sizes
from benchmarks.supplement import PARAMETERS

ESTIMATORS = {"mixed": None} | {f"simplified at {phi:.3f}": phi for phi in (0.395, 0.5, 0.71)}


def study(sizes: Sizes) -> None:
    cases, estimates = sizes.bayes_factor_cases, {}
    for variant, (name, phi) in product(VARIANTS, ESTIMATORS.items()):
        options = replace(sizes.options, variant=variant)
        # The mixed runs are asked for just as the next study asks, so that the two share them.
        simplified = {} if phi is None else {"reference": phi}
        runs = gathered(online(seed, options, **simplified) for seed in range(cases))
        estimates[variant, name] = runs.estimates
    exact = yardstick(cases, sizes).estimates
    print_table(
        f"Online less offline estimate at t = 100: mean ± standard error over {cases} data sets",
        ["variant", "estimator", *PARAMETERS],
        (
            [*key, *map(with_error, (found[:, -1] - exact[:, -1]).T)]
            for key, found in estimates.items()
        ),
    )
    figure, grid = panels(2, 4, sharex=True, sharey="col")
    for (row, variant), parameter in product(enumerate(VARIANTS), range(len(PARAMETERS))):
        axes, times = grid[row, parameter], np.arange(10, TIMES[-1] + 1)
        for name, colour in zip(ESTIMATORS, ("#0072b2", *SHADES), strict=False):
            means = estimates[variant, name][:, times - 1, parameter].mean(axis=0)
            axes.plot(times, means, color=colour, label=name)
        means = exact[..., parameter].mean(axis=0)
        axes.plot(TIMES, means, "+", color=COLOURS["offline"], label="offline")
        mark_truth(axes, parameter)
        grid[row, 0].set_ylabel(variant)
    save(figure, "bayes-factors")
