"""The parameters psi: their unbounded coordinates, and their prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from filtercore.engine import Period
from filtercore.model import Model
from filtercore.model.families import Family
from filtercore.model.likelihood import has_unit
from filtercore.model.prior import conjugate
from filtercore.model.space import range_grid
from filtercore.numerics.arrays import Floats

# Each variance has a log-normal prior: these medians, in units, and a factor of 12 either way.
TYPICAL = {
    "sigma2": 0.02,
    "noise": 0.001,
    "shock": 0.002,
    "tide": 1e-5,
    "levels": 0.3,
    "weekly": 0.01,
}
_LOG_SD = 2.5
# Five like weekdays would shrink this variance until every weekend passed for an outlier.
_LEAST = {"weekly": 0.02}
# Takes the place of sigma^2 in beta's prior, which leaves a coefficient an sd of 3 units.
_BETA_SCALE = 0.09
# A calendar term is unknown until its day comes, so a vague prior would spoil that day's forecast.
_CALENDAR = 1.0
_LARGEST_ALPHA = 1 - 1e-9


class Hyperparameters(NamedTuple):
    """The prior's constants, which follow from the first readings."""

    unit: float
    """A large variance of x: 1 on a log scale, and the readings' own for the Gaussian family."""
    level: float
    alpha_mean: float
    alpha_precision: float
    c0: float
    r0: float
    beta_mean: Floats
    beta_precision: Floats


class ParameterSpace:
    """The parameters that a model learns, in the order of `names`.

    The paper's model keeps the paper's prior. With site terms or noise, sigma^2 is only one small
    variance among several, so it scales only those parts of the prior that the model states.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        robust, terms, stated = model.noise == "robust", model.covariates, model.prior
        self.candidates = {
            "phi": range_grid(model),
            "nugget": np.unique(np.array(model.nugget, dtype=float)),
            "smoothness": np.unique(np.array(model.smoothness, dtype=float)),
        }
        learnt = {name: len(values) > 1 for name, values in self.candidates.items()} | {
            "alpha": True,
            "sigma2": True,
            "noise": robust,
            "tails": robust,
            "shock": robust,
            "tide": robust,
            "levels": "site" in terms,
            "weekly": "site:weekday" in terms,
        }
        self.names = tuple(name for name, wanted in learnt.items() if wanted)
        self._fixed = dict.fromkeys(learnt, 0.0) | {k: v[0] for k, v in self.candidates.items()}
        plain = not (robust or "site" in terms or "site:weekday" in terms)
        self._conjugate_alpha = plain or (stated.a0, stated.s0) != (None, None)
        self._conjugate_sigma2 = plain or (stated.c0, stated.r0) != (None, None)
        self._conjugate_beta = plain or (stated.b0, stated.q0) != (None, None)
        self._alpha, self._sigma2 = self.names.index("alpha"), self.names.index("sigma2")
        self.prior_sds = np.array([_LOG_SD if name in TYPICAL else 1.0 for name in self.names])
        """Of the coordinates; rough for those whose prior is not normal."""
        if self._conjugate_sigma2:
            self.prior_sds[self._sigma2] = 1.0

    def hyper(
        self, names: tuple[str, ...], covariates: Floats, family: Family, first: Period
    ) -> Hyperparameters:
        """From the first period that has readings."""
        prior = conjugate(self._model.prior, names, covariates, family, first)
        seen, level, unit = first.exposure > 0, 0.0, 1.0
        if seen.any():
            x, variance = family.crude(first.y[seen], first.exposure[seen])
            level = float(x.mean())
            if has_unit(family.kind):
                unit = float(x.var() + variance.mean())
        return Hyperparameters(unit=unit, level=level, **prior._asdict())

    def start(self, hyper: Hyperparameters) -> Floats:
        """Coordinates in the middle of the prior."""
        centre = np.zeros(len(self.names))
        if self._conjugate_sigma2:
            typical = hyper.unit * TYPICAL["sigma2"]
            centre[self._sigma2] = np.log(hyper.r0 / hyper.c0 / typical)
        return centre

    def value(self, name: str, coordinate: Floats, unit: float) -> Floats:
        """A parameter with candidates is uniform over them and the values in between."""
        if name == "alpha":
            return _LARGEST_ALPHA * np.tanh(coordinate)
        if name in TYPICAL:
            return unit * (_LEAST.get(name, 0.0) + TYPICAL[name] * np.exp(coordinate))
        share: Floats = special.ndtr(coordinate)
        if name == "tails":
            return share
        values = self.candidates[name]
        return np.asarray(np.interp(share * (len(values) - 1), np.arange(len(values)), values))

    def values(self, points: Floats, unit: float) -> dict[str, Floats]:
        """Every parameter at each of the points, (P, d). One that the model lacks is 0."""
        found = {name: np.full(len(points), value) for name, value in self._fixed.items()}
        for name, column in zip(self.names, points.T, strict=True):
            found[name] = self.value(name, column, unit)
        return found

    def log_prior(self, points: Floats, hyper: Hyperparameters) -> Floats:
        """(P,), as a density of the coordinates."""
        terms = -((points / self.prior_sds) ** 2) / 2
        angle = points[:, self._alpha]
        sigma2 = self.value("sigma2", points[:, self._sigma2], hyper.unit)
        terms[:, self._alpha] = -2 * np.logaddexp(angle, -angle)
        if self._conjugate_alpha:
            square = hyper.alpha_precision * (np.tanh(angle) - hyper.alpha_mean) ** 2
            terms[:, self._alpha] -= (square / sigma2 + np.log(sigma2)) / 2
        if self._conjugate_sigma2:
            terms[:, self._sigma2] = -(hyper.c0 * np.log(sigma2) + hyper.r0 / sigma2) / 2
        return np.asarray(terms.sum(axis=1))

    def beta_variance(
        self, names: tuple[str, ...], sigma2: float, hyper: Hyperparameters
    ) -> Floats:
        """(m,), before any reading."""
        if self._conjugate_beta:
            return sigma2 / hyper.beta_precision
        calendar = np.array([name.startswith(("weekday:", "season:")) for name in names], bool)
        return hyper.unit * np.where(calendar, _CALENDAR, _BETA_SCALE / hyper.beta_precision)
