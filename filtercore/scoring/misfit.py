"""Tests of whether the model plainly does not fit. docs/fit.md gives the rules.

Each reading casts a vote of bounded size, and the worst sites are left out of the count, so a
broken sensor cannot condemn the model.
"""

from math import ceil, log
from typing import Self

import numpy as np
from msgspec import Struct
from scipy.special import ndtri, rel_entr

from filtercore.engine import Forecast, Period
from filtercore.numerics.arrays import Floats
from filtercore.scoring.scores import KEPT, covered

# A site's first forecasts are rightly vague, and a verdict needs more than one bad spell.
_UNSCORED, _FEWEST_PERIODS = 5, 10
# A warning is raised at these, and stands until the misfit is under half of them.
_NARROW_LOG_ODDS, _WIDE_LOG_ODDS, _NAIVE_LEAD, _EVIDENCE = log(4), log(10), 0.3, 10.0


class Misfit(Struct, frozen=True):
    """Fading sums of each site's votes, and the verdicts that stand."""

    reports: Floats
    """(n,): how many periods each site has reported in."""
    rates: Floats
    """(lags, n): y per unit of exposure in the last cycle of periods, latest first; NaN if none."""
    latest: Floats
    """(n,): the same in each site's last period with a reading."""
    errors: Floats
    """(2, 2, n): weight and sum of the absolute errors of each naive forecast of that rate."""
    votes: Floats
    """(3, 2, n): weight and sum, for coverage and for the lead of each naive forecast."""
    periods: int = 0
    standing: tuple[str, ...] = ()

    @classmethod
    def start(cls, sites: int, cycle: int) -> Self:
        rates = np.full((cycle, sites), np.nan)
        errors, votes = np.zeros((2, 2, sites)), np.zeros((3, 2, sites))
        return cls(np.zeros(sites), rates, np.full(sites, np.nan), errors, votes)

    def including(
        self, period: Period, forecast: Forecast | None, interval: float, whole: bool
    ) -> "Misfit":
        """The sums and verdicts after one more period. `whole` says that readings are counts."""
        seen = period.exposure > 0
        rate = np.divide(period.y, period.exposure, out=np.full(len(seen), np.nan), where=seen)
        votes, periods = self.votes, self.periods
        naive = np.array([self.latest, self.rates[-1]])
        if forecast is not None and (scored := seen & (self.reports >= _UNSCORED)).any():
            weight, total = self.errors.transpose(1, 0, 2)
            errors = total / np.where(weight > 2, weight, np.nan)
            leads = _lead(period, forecast, naive, errors, interval, whole)
            cast = np.vstack([covered(forecast.p_low, forecast.p_high, interval), leads])
            votes, periods = _added(votes, np.where(scored, cast, np.nan)), periods + 1
        standing = []
        if periods >= _FEWEST_PERIODS:
            for name, size in _misfits(votes, interval).items():
                if size >= (0.5 if name in self.standing else 1):
                    standing.append(name)
        return Misfit(
            self.reports + seen,
            np.vstack([rate, self.rates[:-1]]),
            np.where(seen, rate, self.latest),
            np.where(seen, _added(self.errors, np.abs(rate - naive)), self.errors),
            *(votes, periods, tuple(standing)),
        )


def _added(sums: Floats, values: Floats) -> Floats:
    """Fading weights and sums, with the values that are not NaN added."""
    known = ~np.isnan(values)
    return np.asarray(KEPT * sums + np.stack([known, np.where(known, values, 0)], axis=1))


def _lead(
    period: Period, forecast: Forecast, naive: Floats, errors: Floats, interval: float, whole: bool
) -> Floats:
    """1 where a naive forecast's interval score is under half of ours, and -1 for the reverse."""

    def score(lower: Floats, upper: Floats) -> Floats:
        miss = np.maximum(np.maximum(lower - period.y, period.y - upper), 0)
        # Two counts are added, so that rare counts are not judged by a single event.
        return np.asarray(upper - lower + 2 / (1 - interval) * miss + 2 * whole)

    # The normal interval that has this mean absolute error.
    reach = ndtri((1 + interval) / 2) * np.sqrt(np.pi / 2) * errors
    theirs = score((naive - reach) * period.exposure, (naive + reach) * period.exposure)
    ours = score(forecast.lower, forecast.upper)
    # A value that repeats exactly, such as a dry day's 0, says little of either forecast.
    wins = (2 * theirs < ours) & (naive * period.exposure != period.y)
    return np.where(np.isnan(theirs), np.nan, 1.0 * wins - (2 * ours < theirs))


def _misfits(votes: Floats, interval: float) -> dict[str, float]:
    """The size of each kind of misfit, on a scale where 1 is both large and beyond chance."""
    found = {}
    for name, sign, limit in (("narrow", -1, _NARROW_LOG_ODDS), ("wide", 1, _WIDE_LOG_ODDS)):
        # No broken sensor can make the others' intervals look too wide.
        weight, inside = _mean(votes[0], interval * votes[0, 0] - votes[0, 1] if sign < 0 else None)
        share = min(max(inside, 1e-9), 1 - 1e-9)
        log_odds = sign * log(share / (1 - share) * (1 - interval) / interval)
        evidence = weight * (rel_entr(share, interval) + rel_entr(1 - share, 1 - interval))
        found[name] = min(log_odds / limit, evidence / _EVIDENCE)
    for name, sums in zip(("last", "cycle"), votes[1:], strict=True):
        weight, lead = _mean(sums, sums[1])
        found[name] = min(lead / _NAIVE_LEAD, weight * lead**2 / _EVIDENCE)
    return found


def _mean(sums: Floats, blame: Floats | None) -> tuple[float, float]:
    """The weight and mean vote, without the twentieth of the sites that are most to blame."""
    voters = np.flatnonzero(sums[0] > 0)
    if blame is not None and len(voters) > 2:
        kept = len(voters) - ceil(len(voters) / 20)
        voters = voters[np.argpartition(blame[voters], kept)[:kept]]
    weight, total = sums[:, voters].sum(axis=1).tolist()
    return weight, total / weight if weight else 0.0
