"""The field at a map's targets."""

import numpy as np

from filtercore.arrays import Floats
from filtercore.kriging import Kriging, accumulated
from filtercore.mixture import Mixture
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.layout import Layout
from filtercore.moment.prediction import blended
from filtercore.moment.track import Track
from filtercore.moment.triangle import diagonal, square


def map_footprint(layout: Layout, points: int, targets: int) -> float:
    """The bytes that a map adds to the peak of a step."""
    return 8.0 * targets * (6 * layout.sites + 8 * points)


def elsewhere(
    bank: Bank, track: Track, dynamics: Dynamics, kriging: Kriging, covariates: Floats
) -> Mixture:
    """x at the targets. A target's own level and weekdays are unknown, and vary like the sites'."""
    layout, laws, motion = bank.layout, track.laws, dynamics.motion
    shared = layout.tide.stop
    loadings = np.hstack([covariates, np.ones((len(covariates), shared - layout.beta.stop))])
    built_up = motion.sigma2 * accumulated(dynamics.values["alpha"], track.counts.steps)
    means, variances = np.empty((2, len(motion.shape), len(covariates)))
    for point, shape in enumerate(motion.shape):
        law = laws.mean[point, :shared], square(laws.covariance[point], shared)
        means[point], variances[point] = kriging.predict(
            dynamics.shapes[shape], loadings, *law, built_up[point]
        )
    for part, usual in ((layout.level, bank.usual_level(track.origin)), (layout.weekly, 0.0)):
        if part.stop > part.start:
            squares = (laws.mean[:, part] - usual) ** 2 + diagonal(laws.covariance, part)
            means += usual
            variances += squares.mean(axis=1)[:, None]
    return blended(means, variances, track.posterior)
