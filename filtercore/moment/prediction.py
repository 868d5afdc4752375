"""What is expected of the next period: its forecast, and the verdicts on its readings."""

import numpy as np

from filtercore import tuning
from filtercore.engine import Forecast, Period
from filtercore.model.components.base import Values
from filtercore.model.families import Family
from filtercore.model.noise import innovation_scales, scale_mixture
from filtercore.moment.bank import Bank, known_terms
from filtercore.moment.belief import Belief
from filtercore.moment.noise import mixture_of, usual_variance
from filtercore.moment.screening import Sensors, Verdicts, screened
from filtercore.moment.track import Track
from filtercore.numerics.arrays import Floats
from filtercore.predict.forecast import expected, forecast_of
from filtercore.predict.mixture import Mixture


def judged(
    bank: Bank, belief: Belief, track: Track, sensors: Sensors, period: Period
) -> tuple[Mixture, Sensors, Verdicts]:
    """x in `period`, which the belief has yet to take, and what screening makes of its readings."""
    means, variances = belief.at_points(bank.space.loading(belief.steps, *period[2:4]), 1)
    offset, extra = known_terms(period)
    means = means + offset
    field = belief.blended(means, variances)
    if not bank.robust:
        sensors = sensors._replace(repeats=np.where(period.exposure > 0, 0, sensors.repeats))
        return field, sensors, Verdicts.trusting(bank.space.sites)
    if track.is_prior:  # The first forecast is too vague to judge by, but sites can be compared.
        variances = np.full_like(variances, tuning.LEVEL_VARIANCE * track.hyper.unit)
    noise = usual_variance(belief.dynamics.transition.noise, belief.gaussians.probabilities[0])
    family = bank.family.at(belief.dynamics.values)
    return field, *screened(sensors, family, period, means, variances[0], noise + extra)


def forecast(
    bank: Bank, belief: Belief, track: Track, field: Mixture, period: Period, interval: float
) -> Forecast:
    """Equation 20, for `period`, which the track has yet to take. `field` is x in it."""
    unit, chances = track.hyper.unit, belief.gaussians.probabilities
    values = bank.parameters.values(track.mean[None], unit)
    family, extra = bank.family.at(values), known_terms(period)[1][:, None]
    if not bank.robust:
        seen = field._replace(variances=field.variances + extra)
        seen = _heavy_tailed(seen, field.variances, bank.model.freedom, values)
        return forecast_of(seen, family, period, interval)
    averaged = belief.posterior.average(chances.reshape(len(chances), -1))[0]
    scales = scale_mixture(family.kind, values["noise"], values["tails"], unit)
    noise = mixture_of(scales, averaged.reshape(chances.shape[1:]))
    means, variances = field.means, (field.variances @ field.weights)[:, None]
    seen = Mixture(noise.weights, means + noise.means, variances + extra + noise.variances)
    seen = _heavy_tailed(seen, variances, bank.model.freedom, values)
    seen = seen._replace(variances=seen.variances * np.exp(track.inflation.log_factor))
    # The mean is a sound sensor's: that of the whole mixture would be all in its wildest part.
    mean = expected(field, family, period.exposure)
    found = forecast_of(seen, family, period, interval)
    return found._replace(
        mean=np.where(period.exposure > 0, mean, np.nan),
        log_density=np.maximum(found.log_density, _gross_error(family, period, means[:, 0], unit)),
    )


def _heavy_tailed(
    seen: Mixture, variances: Floats, freedom: float | None, values: Values
) -> Mixture:
    """Equation 15 of docs/models.md. The innovation is part of the field's `variances`."""
    if freedom is None:
        return seen
    new = np.minimum(values["sigma2"], variances)
    (chances, factors), parts = innovation_scales(freedom), np.broadcast_arrays(*seen)
    return Mixture(
        np.hstack([chance * parts[0] for chance in chances]),
        np.tile(parts[1], len(chances)),
        np.hstack([parts[2] + (factor - 1) * new for factor in factors]),
    )


def _gross_error(family: Family, period: Period, centre: Floats, unit: float) -> Floats:
    """The log density of a rare Cauchy error, which keeps a wild reading's score within reason."""
    y, exposure = np.where(period.exposure > 0, period[:2], np.nan)
    x, variance = family.crude(y, exposure)
    area = family.log_density(y, exposure, x) + np.log(2 * np.pi * variance) / 2
    cauchy = unit**0.5 / np.pi / (unit + (x - centre) ** 2)
    return np.asarray(area + np.log(tuning.GROSS_ERROR_CHANCE * cauchy))
