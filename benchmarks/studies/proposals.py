"""Study 1: the effective sample size of the three proposals, on small counts."""

from itertools import product

import numpy as np
from scipy import stats

from benchmarks.reporting import print_table
from benchmarks.studies.figures import SHADES, panels, save
from benchmarks.studies.runs import VARIANTS, gathered, online
from benchmarks.studies.sizes import Sizes
from filtercore import Particle

PROPOSALS = {"gaussian": "Gaussian", "mean": "mean only", "skew": "mean and skewness"}


def study(sizes: Sizes) -> None:
    ess = {}
    for variant, proposal in product(VARIANTS, PROPOSALS):
        options = Particle(
            variant=variant, proposal=proposal, samples=100, proposals=100, sweeps=50
        )
        runs = gathered(online(s, options, exposure=1.0) for s in range(sizes.proposal_cases))
        ess[variant, proposal] = runs.ess.ravel()

    def cell(values: np.ndarray) -> str:
        low, high = np.quantile(values, [0.05, 0.95])
        return f"{values.mean():.3f} ({low:.2f} to {high:.2f})"

    print_table(
        f"ESS / N over {sizes.proposal_cases} data sets: mean (5% to 95% of the periods)",
        ["variant", *PROPOSALS.values()],
        ([variant, *(cell(ess[variant, p]) for p in PROPOSALS)] for variant in VARIANTS),
    )
    figure, row = panels(1, 2, sharey=True)
    shares = np.linspace(0.65, 1, 300)
    for axes, variant in zip(row, VARIANTS, strict=True):
        for (proposal, label), colour in zip(PROPOSALS.items(), SHADES, strict=False):
            density = stats.gaussian_kde(ess[variant, proposal])(shares)
            axes.plot(shares, density, color=colour, label=label)
        axes.set(title=variant, xlabel="ESS / N")
    row[0].set_ylabel("density")
    save(figure, "proposals")
