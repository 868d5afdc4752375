"""A model's components, side by side: the matrices of equations 2 and 3 in docs/moment.md."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from filtercore.model import Model
from filtercore.model.components import COMPONENTS
from filtercore.model.components.base import Block, Component, Loading, Values
from filtercore.model.covariates import Design
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats, Integers

_Blocks = Callable[[Component, Values], tuple[Block, Block]]


class StateSpace:
    """The D latent variables. The first n are the anomalies, and the next are beta.

    Methods take each parameter's value at P points, (P,), and give (P, D).
    """

    def __init__(self, model: Model) -> None:
        self.covariates, self.sites = Design(model), len(model.sites)
        kinds = [kind for kind in COMPONENTS if kind.is_in(model)]
        self.plain = kinds == list(COMPONENTS[:2])
        self.components = [kind(model, self.covariates.calendar, self.plain) for kind in kinds]
        self._sizes = [component.size() for component in self.components]
        self.starts, self.size = np.cumsum([0, *self._sizes[:-1]]).tolist(), sum(self._sizes)
        self.beta = slice(self.sites, self.sites + len(self.covariates.names))
        self.scopes = np.repeat([component.scope for component in self.components], self._sizes)
        own = np.arange(self.sites)
        self.site_of = np.concatenate(
            [
                np.full(size, -1) if part.scope == "network" else np.resize(own, size)
                for part, size in zip(self.components, self._sizes, strict=True)
            ]
        )
        """(D,): the site that each variable belongs to, or -1."""
        self.fields = np.compress([c.correlated for c in self.components], self.starts)
        """Where each run of n variables starts whose innovations have the correlation R."""
        self.outlier_shares = np.repeat([c.outlier_share for c in self.components], self._sizes)
        self.shifted: int = np.compress(
            [c.takes_shifts for c in self.components], self.starts
        ).max()
        """Where the n variables start that take up a level shift."""
        # Refits ask for the same periods again, and in a small network that is much of their cost.
        self._remembered = lru_cache(maxsize=2 + 2048 // self.sites)(self._loading)

    def variables(self, sites: Integers) -> Integers:
        """Those of a network of these sites, in its order. A site -1 has the variables -1."""
        found = []
        for part, start, size in zip(self.components, self.starts, self._sizes, strict=True):
            if part.scope == "network":
                found.append(np.arange(start, start + size))
            else:
                firsts = np.arange(start, start + size, self.sites)[:, None]
                found.append(np.where(sites < 0, -1, firsts + sites).ravel())
        return np.concatenate(found)

    def transition(self, values: Values) -> tuple[Floats, Floats]:
        """The diagonals of A and Q. A field's block of Q is its variance times R."""
        return self._joined(values, lambda part, at: (part.transition(at), part.variance(at)))

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Floats, Floats]:
        """Means and variances after `step` periods with no readings."""
        return self._joined(values, lambda part, at: part.prior(at, hyper, step))

    def loading(self, step: int, day: float, varying: Floats | None) -> Loading:
        """H, for the period with this number that starts on this day."""
        if varying is None or not varying.size:
            return self._remembered(step, day)
        return self._loading(step, day, varying)

    def _loading(self, step: int, day: float, varying: Floats | None = None) -> Loading:
        return self.loading_at(self.covariates.matrix(step, day, varying), day)

    def loading_at(self, covariates: Floats, day: float, scope: str | None = None) -> Loading:
        """H at the places whose rows of G these are, or only its columns of one scope."""
        columns, weights = [np.empty((len(covariates), 0), int)], [covariates[:, :0]]
        for component, start in zip(self.components, self.starts, strict=True):
            if scope in (None, component.scope):
                own = component.loading(covariates, self.covariates.weekday(day))
                columns.append(own.columns + start)
                weights.append(own.weights)
        return Loading(np.concatenate(columns, axis=1), np.concatenate(weights, axis=1))

    def _joined(self, values: Values, blocks: _Blocks) -> tuple[Floats, Floats]:
        first, second = np.empty((2, len(values["alpha"]), self.size))
        at = {name: value[:, None] for name, value in values.items()}
        for start, size, part in zip(self.starts, self._sizes, self.components, strict=True):
            first[:, start : start + size], second[:, start : start + size] = blocks(part, at)
        return first, second
