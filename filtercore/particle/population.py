"""All that the engine carries from one period to the next, and its form as named arrays."""

from typing import NamedTuple

import numpy as np

from filtercore.arrays import Floats, Integers
from filtercore.engine import State
from filtercore.particle.gibbs import Theta
from filtercore.particle.sufficient import Sums
from filtercore.prior import Conjugate


class Population(NamedTuple):
    """The samples after a period. Snapshots store these fields by name: never rename one."""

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
    """(S,): each sample's weight at its own coarse point."""
    log_evidence: Floats
    """(K,): the running estimate of log p(y_1:t | phi_k), up to a shared constant."""
    lineage: Integers
    """(S, 2): each sample's ancestor at the last two marks in time, the older first."""
    posterior: Floats
    """(S,): each sample's weight in the reported posterior; they sum to 1."""
    posterior_sigma2: Floats
    """(S,): the sigma^2 that goes with that weight."""

    @property
    def beta(self) -> Floats:
        """(S, m)."""
        return self.theta.beta + self.prior.beta_mean

    @property
    def anomaly(self) -> Floats:
        """(S, n): x_t - G_t beta."""
        return self.field - self.theta.beta @ self.covariates.T


_NESTED = {"prior": Conjugate, "theta": Theta, "sums": Sums}


def packed(step: int, population: Population | None) -> State:
    """The state before period number `step`. There is no population until there are data."""
    state = {"step": np.array(step)}
    for name, value in (population._asdict() if population else {}).items():
        if name in _NESTED:
            state |= {f"{name}.{key}": np.asarray(part) for key, part in value._asdict().items()}
        else:
            state[name] = np.asarray(value)
    return state


def unpacked(state: State) -> tuple[int, Population | None]:
    """What `packed` took."""
    if "periods" not in state:
        return int(state["step"]), None
    values = {name: array if array.ndim else array.item() for name, array in state.items()}
    for name, kind in _NESTED.items():
        values[name] = kind(*(values[f"{name}.{key}"] for key in kind._fields))
    return int(state["step"]), Population(*(values[name] for name in Population._fields))
