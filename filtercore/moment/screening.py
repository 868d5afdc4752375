"""Which of a period's readings the network may learn from. This bounds one sensor's influence.

A mixture of normals still lets a large enough reading drag the field and the parameters. So, as in
the validation gate of target tracking, a reading far outside its forecast is kept out. If the next
is far out too, the site's own level restarts from it, as does the level of a sensor that is stuck.
Neither kind of reading tells the other sites or the parameters anything.

The verdicts are reached once, and serve every point of the design and every later refit.
"""

import math
from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.engine import Period
from filtercore.model.families import Family
from filtercore.model.likelihood import is_discrete, surprise
from filtercore.moment.innovation_outlier import innovation_outlier
from filtercore.numerics.arrays import Floats, Integers, Mask
from filtercore.numerics.compiled import kernel

SHARED, IGNORED, OWN = range(3)
"""A reading updates everything, nothing, or its own site's level alone."""

FEWEST_WITNESSES = 3
"""With fewer sites, there is no majority to say which one is wrong."""
_MAD_TO_SD = 1.4826


class Sensors(NamedTuple):
    """What is remembered of each site's readings; each (n,)."""

    rate: Floats
    """The last one, per unit of exposure."""
    repeats: Integers
    """How many times in a row it has been repeated; -1 before the first reading."""
    apart: Integers
    """How many readings in a row have not been shared."""

    @classmethod
    def unheard(cls, sites: int) -> "Sensors":
        """Before any reading."""
        return cls(np.zeros(sites), np.full(sites, -1), np.zeros(sites, dtype=np.int64))

    @property
    def new(self) -> Mask:
        """Whether each site has yet to report."""
        return self.repeats < 0


class Verdicts(NamedTuple):
    """Each (n,)."""

    treatment: Integers
    """SHARED, IGNORED or OWN."""
    order: Integers
    """The sites, as their readings are taken."""

    @classmethod
    def trusting(cls, sites: int) -> "Verdicts":
        """Those of a model with no robust noise."""
        return cls(np.full(sites, SHARED), np.arange(sites))


def screened(
    sensors: Sensors,
    family: Family,
    period: Period,
    means: Floats,
    variances: Floats,
    noise: Floats,
) -> tuple[Sensors, Verdicts]:
    """`means`, (P, n), and `variances` forecast x, and `noise` is each site's usual variance."""
    seen = period.exposure > 0
    y, exposure = np.where(seen, period[:2], np.nan)
    rate, sampling = y / exposure, family.crude(y, exposure)[1]
    linear, weight = family.coefficients(period.y, period.exposure, period.below)
    scores = _scores(family.kind, linear, weight, means, variances + noise)
    new, was_apart = sensors.new, sensors.apart > 0
    repeats = np.where((rate == sensors.rate) & ~new, sensors.repeats + 1, 0)

    outlying = np.abs(scores) > tuning.GATE
    # Readings that are coarse, or that repeat all over the network, show no fault by repeating.
    stuck = (repeats > 0) & (2 * np.count_nonzero(repeats) <= np.count_nonzero(seen))
    if is_discrete(family.kind):
        stuck &= sampling < tuning.COARSE_VARIANCE
    stuck &= was_apart | ((repeats >= tuning.STUCK_REPEATS) & (rate != 0))
    # To learn from a feed that is frozen would take the dispersion and every variance to 0.
    if family.learnt and repeats[seen].all():
        stuck = seen
    if family.censored:
        stuck = stuck & (linear > 0)
    dominant = (sensors.apart > 1) & _dominant(sampling + noise.min())

    treatment = np.where(outlying, IGNORED, SHARED)
    treatment[(outlying & was_apart) | stuck | dominant] = OWN
    after = rate, repeats, np.where(treatment == SHARED, 0, sensors.apart + 1)
    remembered = Sensors(*(np.where(seen, *pair) for pair in zip(after, sensors, strict=True)))
    return remembered, Verdicts(treatment, _order(scores, seen & (treatment == SHARED)))


def _order(scores: Floats, shared: Mask) -> Integers:
    """The oddest reading goes last, to be judged in the light of the rest.

    To sort them all would put a run of zero counts first, which matching moments takes badly.
    """
    last = np.zeros(len(scores), dtype=bool)
    if shared.any():
        middle = np.sort(scores[shared])[(np.count_nonzero(shared) - 1) // 2]
        last[np.where(shared, np.abs(scores - middle), -1).argmax()] = True
    return np.argsort(last, kind="stable")


def _dominant(variances: Floats) -> Mask:
    """Whether each site is far more precise than all the others. A silent one has NaN."""
    runner_up = np.sort(variances)[1] if len(variances) > 1 else np.nan
    return np.asarray(tuning.DOMINANT * variances < runner_up)


@kernel
def _scores(kind: int, linear: Floats, weight: Floats, means: Floats, variances: Floats) -> Floats:
    """Equation 9: each reading's z, against the forecast of the point that is furthest from it."""
    extra = innovation_outlier(kind, linear, weight, means[0], variances)[0]
    scores = np.zeros(len(linear))
    for site in range(len(linear)):
        if weight[site]:
            low, high = math.inf, -math.inf
            for point in range(len(means)):
                low, high = min(low, means[point, site]), max(high, means[point, site])
            for mean in (low, high):
                score = surprise(kind, linear[site], weight[site], mean, variances[site] + extra)
                scores[site] = score if abs(score) > abs(scores[site]) else scores[site]
    return scores


def consensus(family: Family, period: Period) -> Period:
    """The period less the readings that are far from the rest: a Hampel filter.

    Of two that disagree the one nearer to 0 is kept, as a sensor's error codes are large.
    """
    sites = np.flatnonzero(period.exposure)
    if not len(sites):
        return period
    x, sampling = family.crude(period.y[sites], period.exposure[sites])
    lower, upper = np.sort(x)[[(len(x) - 1) // 2, len(x) // 2]]
    away = np.abs(x - min(lower, upper, key=abs))
    spread = _MAD_TO_SD * np.sort(away)[(len(x) - 1) // 2]
    typical = np.sort(sampling)[(len(x) - 1) // 2]
    # The error of a tiny exposure is as large as that of a wild value, and as misleading.
    far = np.hypot(away, np.sqrt(sampling)) > tuning.GATE * np.sqrt(spread**2 + typical)
    exposure = period.exposure.copy()
    exposure[sites[far]] = 0
    return period._replace(exposure=exposure)
