"""A warning that one reading has thrown a model whose noise is not robust.

Such a model explains a wild reading by a large sigma^2, which widens every site's intervals.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from filtercore.engine import Estimate, Period
from filtercore.model import Model
from filtercore.model.families import family_of
from filtercore.numerics.arrays import Floats

_FIRST_PERIODS = 8
_HAMPEL_LIMIT, _SMALLEST_TAIL = 12.0, 1e-9
_SHORTEST_WARNING = 20


class Outlier(Struct, frozen=True):
    """A wild reading, and sigma^2 as it was without it."""

    site: int
    rate: float
    sigma2: float
    age: int = 0


class Outliers(Struct, frozen=True):
    """Watches for wild readings. Later releases must read this: add only fields with defaults."""

    periods: int = 0
    """How many have had readings."""
    first: Floats | None = None
    """(periods, 3, n): the first periods' rates, crude values of x and variances, while needed."""
    sigma2: float = 0.0
    found: Outlier | None = None

    def including(self, model: Model, period: Period, estimate: Estimate) -> "Outliers":
        """The watch after one more period."""
        seen = period.exposure > 0
        if model.noise == "robust" or not seen.any():
            return self
        sigma2, found, first = float(estimate.parameters["sigma2"].mean), self.found, None
        if found is not None:
            is_over = found.age >= _SHORTEST_WARNING and sigma2 < 2 * found.sigma2
            found = None if is_over else replace(found, age=found.age + 1)
        y, exposure = (np.where(seen, each, np.nan) for each in (period.y, period.exposure))
        if self.periods < _FIRST_PERIODS:
            family = family_of(model)
            row = np.array([[y / exposure, *family.crude(*family.saturated(y, exposure))]])
            first = row if self.first is None else np.concatenate([self.first, row])
            found = _hampel(first, "site" in model.covariates)
        elif (forecast := estimate.forecast) is not None:
            tails = np.where(seen, np.minimum(forecast.p_low, forecast.p_high), 1)
            # When many sites are surprised at once, it is the field that has changed.
            if 0 < np.sum(tails < _SMALLEST_TAIL) <= max(1, seen.sum() / 4):
                site = int(np.where(tails < _SMALLEST_TAIL, forecast.log_density, np.inf).argmin())
                before = self.sigma2 if found is None else found.sigma2
                found = Outlier(site, float(y[site] / exposure[site]), before)
        return Outliers(self.periods + 1, first, sigma2, found)

    def warnings(self, names: Sequence[object]) -> dict[str, str]:
        """The sentence under its code, if one stands. `names` are the sites'."""
        if self.found is None:
            return {}
        return {
            "outlier": f"Site {names[self.found.site]!r} read {self.found.rate:.6g} per unit of "
            "exposure, far beyond what this model allows, and that can distort every site's "
            'estimate; set filter.engine = "moment" with model.noise = "robust".'
        }


def saturated(model: Model, period: Period) -> Period:
    """The period with any absurd sum cut down to one that floating point can still work with."""
    y, exposure = family_of(model).saturated(period.y, period.exposure)
    return period._replace(y=y, exposure=exposure)


def _hampel(first: Floats, site_levels: bool) -> Outlier | None:
    """Hampel's rule over all readings so far, as the first forecasts are too vague to judge by."""
    rate, x, variance = first.transpose(1, 0, 2)
    seen = ~np.isnan(x)
    if seen.sum() < 3:
        return None
    distance = np.abs(x - np.median(x[seen]))
    spread = float(1.48 * np.median(distance[seen]) + np.sqrt(np.median(variance[seen])))
    # The spread of a few readings may be far too small by chance.
    wild = distance > _HAMPEL_LIMIT * (1 + (6 / seen.sum()) ** 2) * spread + 4 * np.sqrt(variance)
    if site_levels:
        # A site that is always far from the others has a level of its own.
        wild &= (wild.sum(axis=0) < seen.sum(axis=0)) | (seen.sum(axis=0) == 1)
    if not wild.any():
        return None
    at = np.unravel_index(np.argmax(np.where(wild, distance, 0)), x.shape)
    return Outlier(int(at[1]), float(rate[at]), spread * spread)
