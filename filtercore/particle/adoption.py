"""The samples, carried over to a new list of sites.

A retired site's past stays in the sums, so dropping its field is exact. A new site's anomaly is
drawn given the old ones', at each sample's own parameters:

    K = R_cross R_old^-1
    e_new | e_old ~ N(K e_old, sigma^2 (1 + alpha^2 + ...) (R_new - K R_old K'))

That one draw is not counted as evidence about the parameters.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import linalg

from filtercore.model import Model, Places
from filtercore.model.components.anomaly import accumulated
from filtercore.model.space import Correlation
from filtercore.numerics.arrays import Integers
from filtercore.particle.grids import Grids
from filtercore.particle.population import Population


def extended_to(
    population: Population,
    before: Places,
    model: Model,
    rows: Integers,
    grids: Grids,
    rng: Generator,
) -> Population:
    """The field at the model's sites. `rows` has each one's row in `before`, or -1 if it is new."""
    joining, old = np.flatnonzero(rows < 0), len(before)
    field, covariates = population.field[:, rows], population.covariates[rows]
    if len(joining):
        points = np.vstack([before.coordinates, model.sites.coordinates[joining]])
        correlation = Correlation(replace(model, sites=Places(points, before.on_globe)))
        theta, anomaly, kriged = population.theta, population.anomaly, []
        spread = np.sqrt(theta.sigma2 * accumulated(theta.alpha, population.periods))
        drawn = spread[:, None] * rng.standard_normal((len(field), len(joining)))
        for point, group in zip(grids.coarse, grids.groups, strict=True):
            root = linalg.cholesky(correlation.matrix(grids.shapes[point]), lower=True)
            weights = linalg.solve_triangular(root[:old, :old].T, root[old:, :old].T)
            drawn[group] = anomaly[group] @ weights + drawn[group] @ root[old:, old:].T
            kriged.append(weights.T @ population.covariates)
        # With kriged covariates, what is a new site's own does not change as beta is drawn again.
        covariates[joining] = np.mean(kriged, axis=0)
        field[:, joining] = drawn + theta.beta @ covariates[joining].T
    return population._replace(field=np.ascontiguousarray(field), covariates=covariates)
