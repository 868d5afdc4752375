"""The field, averaged over the parameters: now, in later periods, and at unmonitored places."""

import numpy as np

from filtercore.arrays import Floats
from filtercore.kriging import Kriging, accumulated
from filtercore.mixture import Mixture
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.layout import Predictor
from filtercore.moment.noise import COMPONENTS, LOG_SCALE, MEAN, VARIANCE, WEIGHT, components
from filtercore.moment.stencil import Normal
from filtercore.moment.track import Track
from filtercore.moment.triangle import diagonal, marginals, unfold

# The three-point Gauss-Hermite rule.
_NODES, _WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6


def at_sites(track: Track, dynamics: Dynamics, predictor: Predictor, periods: int) -> Mixture:
    """x so many periods after the last that was taken, whose predictor is given."""
    laws, motion = track.laws, dynamics.motion
    means, variances = marginals(laws.mean, laws.covariance, motion.decay**periods, *predictor)
    if periods:
        values = dynamics.values
        anomaly = motion.sigma2 * accumulated(values["alpha"], periods)
        variances += (anomaly + values["shock"] + periods * values["drift"])[:, None]
    return _blended(means, variances, track.posterior)


def with_noise(field: Mixture, bank: Bank, track: Track, dynamics: Dynamics) -> Mixture:
    """What the sensors see of the field: x and each site's noise."""
    if not bank.robust:
        return field
    noise = np.exp(track.posterior.average(np.log(dynamics.motion.noise))[0])
    noise[1] = min(noise[1], 1)
    log_scales = track.posterior.average(track.laws.habits[:, LOG_SCALE])[0]
    tables = np.empty((len(log_scales), VARIANCE + 1, COMPONENTS))
    for log_scale, table in zip(log_scales, tables, strict=True):
        components(bank.family.kind, noise, log_scale, table)
    variances = (field.variances @ field.weights)[:, None] + tables[:, VARIANCE]
    return Mixture(tables[:, WEIGHT], field.means + tables[:, MEAN], variances)


def coefficients(bank: Bank, track: Track) -> Mixture:
    """Beta."""
    laws, beta = track.laws, bank.layout.beta
    return _blended(laws.mean[:, beta], diagonal(laws.covariance, beta), track.posterior)


def elsewhere(
    bank: Bank, track: Track, dynamics: Dynamics, kriging: Kriging, covariates: Floats
) -> Mixture:
    """x at the targets. A target's own level and weekdays are unknown, and vary like the sites'."""
    layout, laws, motion = bank.layout, track.laws, dynamics.motion
    shared = layout.shock.stop
    loadings = np.hstack([covariates, np.ones((len(covariates), shared - layout.beta.stop))])
    built_up = motion.sigma2 * accumulated(dynamics.values["alpha"], track.counts.steps)
    means, variances = np.empty((2, len(motion.shape), len(covariates)))
    for point, shape in enumerate(motion.shape):
        law = laws.mean[point, :shared], unfold(laws.covariance[point], shared)
        means[point], variances[point] = kriging.predict(
            dynamics.shapes[shape], loadings, *law, built_up[point]
        )
    for part, usual in ((layout.level, bank.usual_level(track.origin)), (layout.weekly, 0.0)):
        if part.stop > part.start:
            squares = (laws.mean[:, part] - usual) ** 2 + diagonal(laws.covariance, part)
            means += usual
            variances += squares.mean(axis=1)[:, None]
    return _blended(means, variances, track.posterior)


def _blended(means: Floats, variances: Floats, posterior: Normal) -> Mixture:
    """From normal laws at the points, (P, k). An uncertain variance gives heavier tails."""
    count = means.shape[1]
    centre, spread = posterior.average(np.hstack([means, np.log(np.maximum(variances, 1e-100))]))
    log_variances = centre[count:, None] + np.sqrt(spread[count:, None]) * _NODES
    return Mixture(_WEIGHTS, centre[:count, None], np.exp(log_variances) + spread[:count, None])
