"""The moment engine: the same model with the field integrated out, and no random numbers.

Given the parameters psi, the field and the coefficients are carried as one normal distribution. A few such
filters run side by side, at points around the posterior of psi, and their likelihoods locate it.

In shapes, n counts the sites, m the covariates, D the latent variables, d the parameters,
P the points and T the periods.
"""

from filtercore.moment.engine import MomentEngine

__all__ = ["MomentEngine"]
