"""What a component says about itself: its blocks of equations 2 and 3 in docs/moment.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from filtercore.model import Model
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats, Integers

Values = Mapping[str, Floats]
"""Each parameter's value at P points. A component gets them as columns, (P, 1)."""
Block = Floats | float
"""A value for each point and variable, or anything that broadcasts to them."""


class Loading(NamedTuple):
    """Rows of H, each (n, k): a place's x is the sum of the variables in `columns` times these."""

    columns: Integers
    weights: Floats


@dataclass(frozen=True)
class Component:
    """Some latent variables. Unless a subclass says otherwise, they never change."""

    model: Model
    coefficients: Mapping[str, bool]
    """For the name of each column of G, whether it follows the date."""
    plain: bool
    """Whether the model is the paper's, with anomalies and coefficients alone."""

    name: ClassVar[str] = ""
    """Of its variance, which is learnt, and published in `figures`. Empty if it has none."""
    typical: ClassVar[float] = 0.0
    least: ClassVar[float] = 0.0
    most: ClassVar[float] = np.inf
    """It is `least` plus a log-normal with the median `typical`; on a log scale, under `most`."""
    ratios: ClassVar[Mapping[str, float]] = {}
    """Any further parameters, which have no unit. Each is log-normal, with this median."""
    correlated: ClassVar[bool] = False
    """Whether it has one variable for each site, and their innovations have the correlation R."""
    scope: ClassVar[Literal["field", "network", "site"]]
    """Its variables are correlated in space, shared by all places, or each site's own."""
    term: ClassVar[str] = ""
    """The name in `model.covariates` that asks for it."""
    needs_weekday: ClassVar[bool] = False
    outlier_share: ClassVar[float] = 0.0
    """Its share of an innovation outlier's variance."""
    takes_shifts: ClassVar[bool] = False
    """Whether it has one variable for each site, which can take up a level shift."""

    @classmethod
    def is_in(cls, model: Model) -> bool:
        return not cls.term or cls.term in model.covariates

    def size(self) -> int:
        """How many variables it has."""
        return 1 if self.scope == "network" else len(self.model.sites)

    def transition(self, values: Values) -> Block:
        """The diagonal of A: the factor on each variable from one period to the next."""
        return 1.0

    def variance(self, values: Values) -> Block:
        """The diagonal of Q: what each variable gains in a period."""
        return 0.0

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        """Each variable's mean and variance after `step` periods with no readings."""
        return 0.0, 0.0

    def loading(self, covariates: Floats, weekday: int) -> Loading:
        """At the places whose rows of G these are, with columns counted from its first variable."""
        places = np.arange(len(covariates))[:, None]
        return Loading(places * (self.scope != "network"), np.ones(places.shape))
