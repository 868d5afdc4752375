"""One period, followed slot by slot. Equations: docs/provisional.md."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from filtercore.detection.residuals import Residuals, Tails, bounded
from filtercore.detection.scan import WINDOW, Scales, Scan, Usual
from filtercore.detection.zones import Zones
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask
from filtercore.within.profile import KNOWN_AFTER, Profile, Slots

_FAR = 3.0
"""In standard deviations. No one slot moves the period's level by more."""
_LEAST_SHAPE_SEEN = 0.5


class Completion(NamedTuple):
    """The sums that the period is expected to close with, (n, slots): a column for each look."""

    y: Floats
    exposure: Floats
    sd: Floats
    """The nominal error of the x that they give."""


class Course:
    """A Kalman filter for how far the period lies from its forecast, at each site by itself."""

    @np.errstate(all="ignore")
    def __init__(
        self, profile: Profile, slots: Slots, level: Floats, variance: Floats, family: Family
    ) -> None:
        """`level` and `variance` are the forecast of the whole period's x, or NaN."""
        self._profile, self._slots, self._family = profile, slots, family
        count, self.present = slots.y.shape[1], slots.exposure > 0
        self._exposure = np.where(self.present, slots.exposure, np.nan)
        self.value, self._noise = family.crude(slots.y, self._exposure)
        is_forecast = np.isfinite(level) & np.isfinite(variance)
        first = self.value[np.arange(len(level)), self.present.argmax(axis=1)]
        self.level = np.where(is_forecast, level, np.nan_to_num(first))
        vague = self._vague(np.where(is_forecast, variance, 0))
        self.shape, shape_seen = profile.shapes(slots)
        learnt, seen = profile.variances(slots)
        self.known = (shape_seen > 0) & (seen >= KNOWN_AFTER)
        self.spread = np.where(self.known, learnt, vague[:, None])
        self.ready: Mask = (self.known & (shape_seen >= KNOWN_AFTER))[:, :count]
        self.ready &= self.present & is_forecast[:, None]
        self._doubt = 1 + self.known / np.maximum(shape_seen, _LEAST_SHAPE_SEEN)
        self._prior = np.where(is_forecast, variance, vague)
        self._walk(self._prior)

    def _vague(self, variance: Floats) -> Floats:
        """A slot's variance before it is learnt: a factor of e, where x is a logarithm."""
        if self._family.scale.startswith("log"):
            return np.ones_like(variance)
        return 4 * (variance + self._family.dispersion)

    def _walk(self, variance: Floats) -> None:
        """(2) and (3)."""
        family, away = self._family, np.zeros_like(variance)
        last, steps = np.zeros_like(variance), []
        for slot, present in enumerate(self.present.T):
            exposure = self._exposure[:, slot]
            expected = exposure * family.rate(self.level + away + self.shape[:, slot])
            centre, noise = family.crude(expected, exposure)
            error = np.where(present, self.value[:, slot] - centre, 0)
            spread, doubt = self.spread[:, slot], self._doubt[:, slot]
            # A count's noise lies between that of what was read and that of what was expected.
            sd = np.sqrt(variance + doubt * (spread + np.sqrt(noise * self._noise[:, slot])))
            gain = np.where(present, variance / (variance + doubt * (spread + noise)), 0)
            tamed = np.where(present, np.clip(error, -_FAR * sd, _FAR * sd), 0)
            away, variance = away + gain * tamed, variance * (1 - gain)
            # One far slot may be a jump, and two in a row on one side are taken for one.
            far = np.where(present, np.where(tamed != error, error, 0), last)
            jump = np.where(far * last > 0, np.where(np.abs(far) < np.abs(last), far, last), 0)
            steps.append((error, sd, gain, expected, away + jump, variance + far**2 / 4))
            last = np.where(present, far, last)
        stacked = np.array(steps).transpose(1, 2, 0)
        self._error, self.sd, self._gain, self.expected, self._away, self._variance = stacked

    @np.errstate(all="ignore")
    def completed(self) -> Completion:
        """(4). The readings so far, and what the rest of the period should add to them."""
        family, slots, count = self._family, self._slots, self.present.shape[1]
        y, exposure = slots.y.cumsum(axis=1), slots.exposure.cumsum(axis=1)
        usual, is_new = self._profile.exposure[:, slots.columns], self._profile.periods == 0
        usual[is_new] = exposure[is_new, -1:] / count
        amounts = usual * family.rate(self.level[:, None] + self.shape)
        is_log = family.scale.startswith("log")
        weights = amounts if is_log else usual

        def rest(values: Floats) -> Floats:
            later = np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
            return np.pad(later, ((0, 0), (0, 1)))[:, :count]

        more = rest(usual)
        added = more * family.rate(family.link(rest(amounts) / more) + self._away)
        added = np.where(more > 0, added, 0)
        y, exposure = y + added, exposure + more
        share = np.nan_to_num(added / y if is_log else more / exposure)
        own = np.nan_to_num(rest(weights**2 * self.spread) / rest(weights) ** 2)
        variance = share**2 * (self._variance + own) + share * family.crude(y, exposure)[1]
        return Completion(y, exposure, np.sqrt(variance))

    @np.errstate(all="ignore")
    def forecast(self) -> tuple[Floats, Floats]:
        """The rate that was expected of the readings so far, and its sd on the scale of x."""
        family, exposure, count = self._family, self._slots.exposure, self.present.shape[1]
        amounts = exposure * family.rate(self.level[:, None] + self.shape[:, :count])
        weights = amounts if family.scale.startswith("log") else exposure
        own = (weights**2 * self.spread[:, :count]).sum(axis=1) / weights.sum(axis=1) ** 2
        total, exposure = amounts.sum(axis=1), exposure.sum(axis=1)
        return total / exposure, np.sqrt(self._prior + own + family.crude(total, exposure)[1])

    @np.errstate(all="ignore")
    def excess(self, interval: float) -> Floats:
        """How many standard deviations each slot lies beyond its interval, with a sign."""
        ratio, edge = np.where(self.ready, self._error / self.sd, 0), ndtri((1 + interval) / 2)
        return bounded(ratio - np.clip(ratio, -edge, edge))

    @np.errstate(all="ignore")
    def scan(self, slots: int, interval: float, zones: Zones, scales: Scales, apart: Mask) -> Scan:
        """The scan that ends with the first so many slots."""
        recent = np.s_[:, max(slots - WINDOW, 0) : slots]
        excess, error, sd = self.excess(interval)[recent], self._error[recent], self.sd[recent]
        tailed = Tails(self._profile.network_tails).scores(excess, interval)
        counted = np.maximum(self._slots.y, self.expected)[recent] * self._family.discrete
        scores = np.where(excess != 0, tailed, error / sd)
        rates = self._family.rate(self.value[recent])
        parts = scores, np.ones_like(sd), self._gain[recent], error, sd, counted, rates
        used = self.ready[recent] & ~apart[:, None]
        history = Residuals(*(bounded(np.where(used, part, 0))[:, ::-1] for part in parts))
        return Scan(history, 1.0, Usual(history.gain), zones, scales, apart)
