"""The forecast that a model has to beat: each site's recent mean, with a spread from hindsight."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from consumer.ingest.draft.sample import Sample
from filtercore.numerics.arrays import Floats
from filtercore.scoring.scores import covered

INTERVAL = 0.9
_KEPT = 0.8
_DEGREES = (2, 4, 8, 30)
_SHAPES = 10 ** np.arange(-1, 4.1, 0.25)


class Scored(NamedTuple):
    """How a forecast did at each of a sample's scored readings."""

    loss: Floats
    """The negative log of its density, or of its probability."""
    inside: Floats
    """How far the reading was within the central interval, from 0 to 1."""

    @classmethod
    def of(cls, log_density: Floats, p_low: Floats, p_high: Floats) -> "Scored":
        return cls(-log_density, covered(p_low, p_high, INTERVAL))


def naive(sample: Sample, lag: int, *, counts: bool, amounts: bool) -> Scored:
    """From the readings a multiple of `lag` periods before: a day, if periods are shorter.

    Counts are negative binomial, and other values Student's t. For `amounts` that is on a log
    scale, beside a fixed chance of 0.
    """
    y, exposure, heard = (
        sample.y[sample.scored],
        sample.exposure[sample.scored],
        sample.exposure > 0,
    )
    rates = sample.y / np.where(heard, sample.exposure, 1)
    if counts:
        # Half a count keeps a run of zeros from ruling out any more.
        mean = _recent(rates, heard, lag)[sample.scored] * exposure + 0.5 * (1 - _KEPT)
        spreads = [stats.nbinom(shape, shape / (shape + mean)) for shape in _SHAPES]
        best = max(spreads, key=lambda each: each.logpmf(y).sum())
        return Scored.of(best.logpmf(y), best.cdf(y), best.sf(y - 1))
    zero = amounts & (y <= 0)
    if amounts:
        heard &= rates > 0
        rates = np.log(np.where(heard, rates, 1))
    errors = (rates - _recent(rates, heard, lag))[sample.scored]
    sizes = np.abs(errors[~zero])
    size = (np.median(sizes) or sizes.mean()) if sizes.any() else 1.0
    spreads = [stats.t(each, scale=size / stats.t.ppf(0.75, each)) for each in _DEGREES]
    spread, share = max(spreads, key=lambda each: each.logpdf(sizes).sum()), zero.mean()
    slope = -np.log(np.where(zero, 1, y) if amounts else exposure)
    with np.errstate(divide="ignore"):
        density = np.where(zero, np.log(share), np.log1p(-share) + spread.logpdf(errors) + slope)
    p_low = share + (1 - share) * np.where(zero, 0, spread.cdf(errors))
    return Scored.of(density, p_low, np.where(zero, 1, 1 - p_low))


def _recent(values: Floats, heard: np.ndarray, lag: int) -> Floats:
    """An exponentially weighted mean of earlier values; where a site has none, the mean of all."""
    total, weight = np.zeros((2, lag, values.shape[1]))
    means = np.full(values.shape, values[heard].mean() if heard.any() else 0.0)
    for period, (row, is_heard) in enumerate(zip(values, heard, strict=True)):
        slot = period % lag
        np.divide(total[slot], weight[slot], out=means[period], where=weight[slot] > 0)
        total[slot] = np.where(is_heard, _KEPT * total[slot] + row, total[slot])
        weight[slot] = np.where(is_heard, _KEPT * weight[slot] + 1, weight[slot])
    return means
