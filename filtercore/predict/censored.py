"""The forecast of a censored family: normal after its transform, and so in closed form."""

import numpy as np
from scipy import special

from filtercore.model.families import Skewed
from filtercore.numerics.arrays import Floats, Mask
from filtercore.predict.mixture import Mixture, summaries


def censored_forecast(
    mixture: Mixture, family: Skewed, y: Floats, exposure: Floats, below: Mask, tail: float
) -> tuple[Floats, ...]:
    """The interval's ends, the log density and the two tails, at sites that all reported.

    For a y that is 0 or only a limit, the density is the probability of reading no more than that.
    """
    z, sampling = family.crude(y, exposure)
    weights, means, sds = mixture._replace(variances=mixture.variances + sampling[:, None]).dense()
    scores, censored = (z[:, None] - means) / sds, below | family.is_zero(y)
    density = (
        family.log_slope(y, exposure)[:, None] - scores**2 / 2 - np.log(sds * (2 * np.pi) ** 0.5)
    )
    terms = np.where(censored[:, None], special.log_ndtr(scores), density)
    with np.errstate(divide="ignore"):
        log_density = np.logaddexp.reduce(terms + np.log(weights), axis=1)
    p_low, p_high = ((weights * special.ndtr(side * scores)).sum(axis=1) for side in (1, -1))
    # A stray y, such as a negative one, lies somewhere in the mass at 0: it gets the mid-p value.
    stray = family.is_zero(y) & (y != 0) & ~below
    p_low = np.where(stray, p_low / 2, p_low)
    p_high = np.where(stray, 1 - p_low, np.where(censored, 1.0, p_high))
    lower, upper = family.reading(summaries(weights, means, sds, tail)[2:], exposure)
    return lower, upper, log_density, p_low.clip(0, 1), p_high.clip(0, 1)
