"""How far a population can be trusted."""

import numpy as np

from filtercore.engine import Diagnostics
from filtercore.model.space import phi_at_edge
from filtercore.numerics.arrays import Floats
from filtercore.particle.bayes_factor import Reweighting
from filtercore.particle.grids import Grids
from filtercore.particle.population import Population
from filtercore.particle.posterior import Posterior
from filtercore.particle.resampling import effective_size

_OTHER_ENGINE = 'or set filter.engine = "moment"'


def diagnose(
    population: Population, posterior: Posterior, ess: Floats, found: Reweighting, grids: Grids
) -> Diagnostics:
    """Figures and warnings. `ess` is that of each sample's proposals."""
    weights, phi = posterior.weights, grids.axes[0]
    log_factor = np.logaddexp.reduce(found.log_bayes_factor.reshape(len(phi), -1), axis=1)
    log_factor -= log_factor.max()
    figures = {
        "ess": float(ess.mean()),
        "effective_samples": effective_size(found.weights @ found.probabilities),
        "ancestors": effective_size(np.bincount(population.lineage[:, 0], weights).astype(float)),
        "overlap": float(1 - weights @ found.membership[np.arange(len(weights)), grids.group_of]),
    }
    warnings = {}
    if figures["ess"] < 0.1:
        warnings["low_ess"] = (
            f"Only {figures['ess']:.0%} of the proposals count; "
            f"raise filter.proposals, {_OTHER_ENGINE}."
        )
    if figures["effective_samples"] < 0.005 * len(weights):
        warnings["few_samples"] = (
            f"Only about {figures['effective_samples']:.0f} samples suit the likely phi; "
            f"put model.range.coarse nearer to phi, {_OTHER_ENGINE}."
        )
    if figures["ancestors"] < 5 and _unknown_share(population.field, posterior) > 0.1:
        warnings["few_ancestors"] = (
            f"The samples descend from about {figures['ancestors']:.0f} histories, so the "
            f"parameters may be off; raise filter.samples, {_OTHER_ENGINE}."
        )
    if len(grids.sizes) > 1 and figures["overlap"] < 0.01:
        warnings["low_overlap"] = (
            "The coarse grid's samples barely overlap, so the Bayes factors are rough; "
            f"narrow model.range, {_OTHER_ENGINE}."
        )
    warnings |= phi_at_edge(phi, log_factor, f"widen model.range, {_OTHER_ENGINE}", digits=6)
    return Diagnostics(
        figures=figures, phi_grid=phi, log_bayes_factor=log_factor, warnings=warnings
    )


def _unknown_share(field: Floats, posterior: Posterior) -> float:
    """The field's variance over sigma^2. Where the data fix the field, one history is enough."""
    weights = posterior.weights
    variance = np.median(weights @ (field - weights @ field) ** 2)
    return float(variance / (weights @ posterior.sigma2))
