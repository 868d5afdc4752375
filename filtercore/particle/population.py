"""The samples that are carried through time."""

from typing import NamedTuple

from filtercore.model.prior import Conjugate
from filtercore.numerics.arrays import Floats, Integers
from filtercore.particle.gibbs import Theta
from filtercore.particle.sufficient import Sums


class Surplus(NamedTuple):
    """What the periods so far add up to, beyond what they would have with the present sites."""

    values: int
    """Of the field."""
    log_determinants: Floats
    """(J,): of R."""


class Population(NamedTuple):
    """At each coarse point, weighted samples from p(x_0:t, theta | y_1:t, phi_k)."""

    periods: int
    """How many have been filtered, from the first that had data."""
    prior: Conjugate
    covariates: Floats
    """(n, m): G_t."""
    field: Floats
    """(S, n): x_t, less G_t times beta's prior mean so that the sums stay small."""
    theta: Theta
    sums: Sums
    log_weights: Floats
    """(S,); the weights' mean is 1 at each coarse point."""
    log_evidence: Floats
    """(K,): the running estimate of log p(y_1:t | phi_k), up to a shared constant."""
    lineage: Integers
    """(S, 2): each sample's ancestor at the last two marks in time, the older first."""
    surplus: Surplus | None = None
    """None unless the sites have changed."""

    @property
    def anomaly(self) -> Floats:
        """(S, n): x_t - G_t beta."""
        return self.field - self.theta.beta @ self.covariates.T
