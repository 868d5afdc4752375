"""The field, averaged over the parameters: now and in later periods."""

import numpy as np

from filtercore import tuning
from filtercore.engine import Forecast, Period
from filtercore.model.components.anomaly import accumulated
from filtercore.model.components.base import Loading
from filtercore.model.families import Family
from filtercore.model.noise import scale_mixture
from filtercore.moment.bank import Bank, Dynamics, known_terms
from filtercore.moment.design import Normal
from filtercore.moment.noise import mixture_of
from filtercore.moment.track import Track
from filtercore.moment.triangle import marginals
from filtercore.numerics.arrays import Floats
from filtercore.predict.forecast import forecast_of
from filtercore.predict.mixture import Mixture
from filtercore.predict.rates import rate_moments

# The three-point Gauss-Hermite rule.
_NODES, _WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6


def at_points(
    track: Track, dynamics: Dynamics, loading: Loading, periods: int
) -> tuple[Floats, Floats]:
    """The mean and variance of x at each point, (P, n), so many periods after the last taken."""
    decay, gained = dynamics.transition[:2]
    if periods != 1:
        decay, gained = decay**periods, gained * (accumulated(decay, periods) if periods else 0.0)
    return marginals(*track.gaussians[:2], decay, gained, *loading)


def forecast(bank: Bank, track: Track, field: Mixture, period: Period, interval: float) -> Forecast:
    """Equation 20, for `period`, which the track has yet to take. `field` is x in it."""
    family, extra = bank.family, known_terms(period)[1][:, None]
    if not bank.robust:
        seen = field._replace(variances=field.variances + extra)
        return forecast_of(seen, family, period, interval)
    (centre, axes), unit, chances = track.design, track.hyper.unit, track.gaussians.probabilities
    values = bank.parameters.values((centre + axes @ track.posterior.mean)[None], unit)
    averaged = track.posterior.average(chances.reshape(len(chances), -1))[0]
    scales = scale_mixture(family.kind, values["noise"], values["tails"], unit)
    noise = mixture_of(scales, averaged.reshape(chances.shape[1:]))
    means, variances = field.means, (field.variances @ field.weights)[:, None]
    inflated = (variances + extra + noise.variances) * np.exp(track.inflation.log_factor)
    seen = Mixture(noise.weights, means + noise.means, inflated)
    # The mean is a sound sensor's: that of the whole mixture would be all in its wildest part.
    mean = period.exposure * rate_moments(family.kind, *field.dense())[0]
    found = forecast_of(seen, family, period, interval)
    return found._replace(
        mean=np.where(period.exposure > 0, mean, np.nan),
        log_density=np.maximum(found.log_density, _gross_error(family, period, means[:, 0], unit)),
    )


def _gross_error(family: Family, period: Period, centre: Floats, unit: float) -> Floats:
    """The log density of a rare Cauchy error, which keeps a wild reading's score within reason."""
    y, exposure = np.where(period.exposure > 0, period[:2], np.nan)
    x, variance = family.crude(y, exposure)
    area = family.log_density(y, exposure, x) + np.log(2 * np.pi * variance) / 2
    cauchy = unit**0.5 / np.pi / (unit + (x - centre) ** 2)
    return np.asarray(area + np.log(tuning.GROSS_ERROR_CHANCE * cauchy))


def blended(means: Floats, variances: Floats, posterior: Normal) -> Mixture:
    """From Gaussians at the points, (P, k). An uncertain variance gives heavier tails."""
    count = means.shape[1]
    centre, spread = posterior.average(np.hstack([means, np.log(np.maximum(variances, 1e-100))]))
    log_variances = centre[count:, None] + np.sqrt(spread[count:, None]) * _NODES
    return Mixture(_WEIGHTS, centre[:count, None], np.exp(log_variances) + spread[:count, None])
