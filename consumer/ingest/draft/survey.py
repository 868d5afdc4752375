"""What a file of readings suggests for the family and the covariates."""

from array import array
from collections.abc import Container, Iterable, Iterator
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from consumer.ingest.draft.document import Choice, Choices
from consumer.ingest.files import LeftOut
from filtercore.model.families import FAMILIES, Family
from filtercore.model.families.skewed import shape_for
from filtercore.numerics.arrays import Floats
from schemas.durations import seconds
from schemas.messages.reading import Decoded, Reading
from schemas.settings import Settings
from schemas.settings.window import DAY, WindowSettings

ROWS_SURVEYED = 2_000_000
HEAVY_TAILS = Choice(4, "The field sometimes jumps: the degrees of freedom of its Student's t.")
_YEAR = 365.25
_FEWEST_TO_SHARE = 5
# A site this many times as noisy as the median one is taken to be broken.
_WILD_SITE = 10.0
# With 6 and at least 14 degrees of freedom, chance exceeds this less than once in 100.
_CLEAR_F_RATIO = 5.0


class Survey:
    """Readings as columns, in order of site and then time."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        self.site, self.time, self.value, self.exposure, self.below = self._rows.T
        self._same_site = np.diff(self.site) == 0
        gaps = np.diff(self.time)
        self._is_gap = self._same_site & (gaps > 0)
        self.gaps = gaps[self._is_gap]
        """Between each site's successive times."""

    @classmethod
    def of(cls, results: Iterable[tuple[int, Decoded]], left_out: LeftOut) -> Self | None:
        """Of the first ROWS_SURVEYED readings. None if there is none."""
        numbers = array("d")
        sites: dict[object, int] = {}
        left_out.clear()
        for line, each in results:
            if not isinstance(each, Reading):
                left_out.add(line, each)
            elif len(numbers) < 5 * ROWS_SURVEYED:
                site = each.site
                if each.cell or each.name:
                    # Those that the sites file lacks are numbered from -1 down.
                    site = sites.setdefault(each.cell or each.name, -1 - len(sites))
                numbers.extend((site, each.time, each.value, each.exposure, each.below))
        return cls(np.array(numbers).reshape(-1, 5)) if numbers else None

    @cached_property
    def usual_gap(self) -> float:
        """The gap between readings that suits most sites, or 0 if no site has two times."""
        if not len(self.gaps):
            return 0.0
        # Missed readings lengthen gaps, so a low quantile is nearer the schedule than the median.
        site = self.site[1:][self._is_gap]
        _, starts, counts = np.unique(site, return_index=True, return_counts=True)
        own = self.gaps[np.lexsort((self.gaps, site))][starts + (counts - 1) // 4]
        quick, middle = np.quantile(own, [0.25, 0.5], method="higher")
        # Sites that are sampled every few days must not cost the daily ones their detail.
        return float(min(middle, max(quick, DAY)))

    def family(self, settings: Settings, stated: Container[str]) -> Choice:
        """By rule. Keys in `stated` are the user's to choose."""
        if settings.input.kind == "event":
            return Choice("poisson", "Events are counted.")
        if "model.family" in stated:
            return Choice(settings.model.family)
        fitting = []
        for name, family in FAMILIES.items():
            allowed = family.support(self.value, self.exposure)[0]
            allowed = allowed & (self.value % 1 == 0) if family.discrete else allowed
            could_be = not (family.discrete and self._passes_through_zero())
            if family.guess and could_be and allowed.mean() >= family.guess[0]:
                fitting.append(((family.discrete, family.positive), Choice(name, family.guess[1])))
        (is_count, _), narrowest = max(fitting, key=lambda each: each[0])
        has_floor = self.below.any() or (not is_count and self._has_floor())
        if has_floor and settings.filter.engine == "moment":
            return Choice("skewed", "The values are amounts, of which some are 0 or below a limit.")
        return narrowest

    def scaled(self, sensitivities: Floats, family: type[Family]) -> "Survey":
        """With `input.sensitivity` applied."""
        rows, listed = self._rows.copy(), self.site >= 0
        factors = sensitivities[self.site[listed].astype(int)]
        rows[listed, 3 if family.discrete else 2] *= factors if family.discrete else 1 / factors
        return Survey(rows)

    def model(self, settings: Settings, stated: Container[str]) -> Choices:
        """What goes with the family in `settings`."""
        family, kind = FAMILIES[settings.model.family], settings.input.kind
        if kind == "event":
            return {}
        learns = family.censored and settings.filter.engine == "moment"
        choices = self._shape(family, learns)
        counts_events = family.discrete and not family.trials
        if counts_events and "input.kind" not in stated and self._only_rises():
            choices["input.kind"] = Choice("counter", "The values hardly ever fall.")
        if "input.kind" in choices or kind == "counter":
            return choices | self._exposure_unit()
        choices |= self._covariates(family, settings.window)
        if not family.discrete and settings.filter.engine == "moment":
            choices |= self._weather(family, choices.get("model.covariates"))
        return choices

    def families(self, settings: Settings, stated: Container[str]) -> Iterator[Choices]:
        """The families that take the same readings as the one in `settings`, for trials."""
        ruled, names = FAMILIES[settings.model.family], [str(settings.model.family)]
        is_open = "model.family" not in stated and not self.below.any()
        rates = self.value / self.exposure
        # A Gaussian's intervals must stay clear of 0 for what cannot be negative.
        is_clear = np.quantile(rates, 0.001) > 3 * rates.std()
        if is_open and ruled.positive:
            names = ["skewed", *names, *["gaussian"] * bool(is_clear)]
        elif is_open and ruled.discrete and is_clear and (self.exposure == 1).all():
            # Whole numbers that are steadier than counts can be. Their density is their chance.
            names += ["gaussian"] * bool(
                1 < self._dispersion(FAMILIES["gaussian"]) < rates.mean() / 4
            )
        for name in names:
            family = FAMILIES[name]
            chosen = {"model.family": Choice(name, "Of those tried, it forecast a sample best.")}
            for learns in (True, False)[: bool(family.dispersion_is) * (2 - family.censored)]:
                yield chosen | self._shape(family, learns)

    def _shape(self, family: type[Family], learns: bool) -> Choices:
        """With no dispersion, the moment engine learns one."""
        choices = {}
        if family.censored:
            knee, limit = shape_for(self.value / self.exposure)
            why = "Amounts vary like square roots below this, and like logs above it."
            choices["model.knee"] = Choice(knee, why)
            choices["model.limit"] = Choice(limit or None, "A smaller amount is read as 0.")
        if family.dispersion_is and not learns:
            why = f"One reading's {family.dispersion_is}, judged from successive readings."
            choices["model.dispersion"] = Choice(self._dispersion(family), why)
        return choices

    def _weather(self, family: type[Family], covariates: Choice | None) -> Choices:
        """What has helped on every public set of amounts, which the weather moves and carries."""
        sites = len(np.unique(self.site))
        if sites < _FEWEST_TO_SHARE:
            return {}
        terms, why = covariates or Choice(["intercept", "site"], "Each site has a lasting level.")
        drifts = family.censored and sites >= 2 * _FEWEST_TO_SHARE
        added = ["network:past", *["network:gradient"] * drifts]
        why += " The network's last departures carry on."
        assert isinstance(terms, list)
        choices = {"model.covariates": Choice(terms + added, why)}
        return choices | {"model.freedom": HEAVY_TAILS} if family.positive else choices

    def _has_floor(self) -> bool:
        """Whether the values reach 0, and go below it only by an instrument's noise."""
        low, high = np.quantile(self.value, [0.001, 0.99], method="lower")
        is_noise = np.mean(self.value < 0) < 0.1 and low > -0.1 * high and self._is_skewed()
        return bool(self.value.min() <= 0 and (low >= 0 or is_noise))

    def _is_skewed(self) -> bool:
        rest = self.value[self.value >= 0]
        return bool(len(rest) > 2 and np.mean((rest - rest.mean()) ** 3) > rest.std() ** 3)

    def _passes_through_zero(self) -> bool:
        """Whole temperatures do. Counts are skewed, and negative only where they are corrected."""
        return bool(np.mean(self.value < 0) > 0.001 and not self._is_skewed())

    def _only_rises(self) -> bool:
        steps = np.diff(self.value)[self._same_site]
        return bool(np.sum(steps > 0) >= 30 and np.sum(steps < 0) <= 0.05 * np.sum(steps > 0))

    def _exposure_unit(self) -> Choices:
        """A counter's rates are per week, day or hour if it is read no more often than that."""
        for unit in ("1w", "1d", "1h"):
            if self.usual_gap >= 0.9 * seconds(unit):
                why = f"Rates are per {'week' if unit == '1w' else spoken(seconds(unit))}."
                return {"input.exposure_unit": Choice(unit, why)}
        return {}

    def _dispersion(self, family: type[Family]) -> float:
        allowed = family.support(self.value, self.exposure)[0]
        if allowed.any() and not allowed.all():
            return Survey(self._rows[allowed])._dispersion(family)
        level = self.value / self.exposure
        if family.scale != "mean":
            level = np.log(np.maximum(level, 1e-300))
        spread = 1 / self.exposure[1:] + 1 / self.exposure[:-1]
        steps = _own_steps(np.diff(level)[self._same_site], self.time[1:][self._same_site])
        squares = steps**2 / spread[self._same_site]
        if not squares.any():
            return 0.01
        squares = np.minimum(squares, np.quantile(squares[squares > 0], 0.99))
        by_site = _group_means(self.site[1:][self._same_site], squares)
        usual = np.quantile(by_site[by_site > 0], 0.5, method="lower")
        return float(f"{squares[by_site <= _WILD_SITE * usual].mean():.2g}")

    def _covariates(self, family: type[Family], window: WindowSettings) -> Choices:
        middle = datetime.fromtimestamp(np.median(self.time), ZoneInfo(window.timezone))
        days = (self.time + (middle.utcoffset() or timedelta()).total_seconds()) // DAY
        sites, row = np.unique(self.site, return_inverse=True)
        cells, cell = np.unique(days * len(sites) + row, return_inverse=True)
        day, site = (each.astype(int) for each in np.divmod(cells, len(sites)))
        y, exposure = (
            np.bincount(cell, each).astype(float) for each in (self.value, self.exposure)
        )
        if family.censored:
            y = np.sqrt(np.maximum(y, 0) / exposure)
        elif family.scale != "mean":
            floor = y[y > 0].min(initial=1.0)
            y = np.log(np.maximum(y + 0.5 * family.discrete, 0.5 * floor) / exposure)
        else:
            y = y / exposure
        y -= _group_means(site, y)
        shared = _group_means(day, y)
        dates, first = np.unique(day, return_index=True)

        covariates, cycles = ["intercept", "site"], []
        length = seconds(window.period)
        if length < DAY and len(dates) >= 3 and self._daily(middle.utcoffset() or timedelta()):
            # These know the kinds of day too.
            covariates += ["hour", "site:hour"]
            cycles.append("daily")
        elif length <= DAY and _weekly(dates, shared[first]):
            covariates.append("weekday")
            cycles.append("weekly")
            own = [_weekly(day[site == s], (y - shared)[site == s]) for s in np.unique(site)[:200]]
            if np.mean(own) > 0.25:
                covariates.append("site:weekday")
        if _yearly(dates, shared[first]):
            covariates.append("season")
            cycles.append("yearly")
        why = f"Site levels, and the {' and '.join(cycles)} cycle seen."
        return {"model.covariates": Choice(covariates, why)} if cycles else {}

    def _daily(self, offset: timedelta) -> bool:
        """An F test of the hour, on the network's mean rank at each hour of each day."""
        hours = (self.time + offset.total_seconds()) // 3600
        ranks = np.unique(self.value / self.exposure, return_inverse=True)[1].astype(float)
        ranks -= _group_means(self.site, ranks)
        each, first = np.unique(hours, return_index=True)
        means = _group_means(hours, ranks)[first]
        means -= _group_means(each // 24, means)
        fitted, kinds = _group_means(each % 24, means), len(np.unique(each % 24))
        if not 1 < kinds <= len(each) / 2:
            return False
        between, within = np.var(fitted) / (kinds - 1), np.var(means - fitted) / (len(each) - kinds)
        return bool(between > _CLEAR_F_RATIO * within + 1e-20)


def _group_means(groups: NDArray[np.int_] | Floats, values: Floats) -> Floats:
    """For each value, the mean of its group."""
    index = np.unique(groups, return_inverse=True)[1]
    return (np.bincount(index, values) / np.bincount(index))[index]


def _weekly(days: NDArray[np.int_], values: Floats) -> bool:
    """An F test of the day of the week, on each day's distance from the week around it."""
    whole_week = days[6:] - days[:-6] == 6
    if len(days) < 27 or whole_week.sum() < 21:
        return False
    residuals = (values[3:-3] - np.convolve(values, np.ones(7) / 7, "valid"))[whole_week]
    fitted = _group_means(days[3:-3][whole_week] % 7, residuals)
    between, within = np.var(fitted) / 6, np.var(residuals - fitted) / (len(residuals) - 7)
    return bool(between > _CLEAR_F_RATIO * within + 1e-20)


def _yearly(days: NDArray[np.int_], values: Floats) -> bool:
    """Whether, over two years or more, one annual wave explains a good part of the variance."""
    if len(days) < 24 or np.ptp(days[1:-1]) < 1.9 * _YEAR:
        return False
    angle = 2 * np.pi * days / _YEAR
    waves = np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])
    fitted = waves @ np.linalg.lstsq(waves, values)[0]
    return bool(np.var(fitted) > 0.25 * np.var(values) + 1e-20)


def spoken(length: float) -> str:
    units = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
    unit, size = next((each for each in units if length >= 0.95 * each[1]), units[-1])
    count = round(length / size)
    return f"{count} {unit}s" if count > 1 else unit


def _own_steps(steps: Floats, times: Floats) -> Floats:
    """Less the median of the steps that end at the same time, which is the field's, not noise."""
    order = np.lexsort((steps, times))
    _, group, counts = np.unique(times, return_inverse=True, return_counts=True)
    starts, ranked = counts.cumsum() - counts, steps[order]
    medians = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
    return np.asarray(steps - np.where(counts >= _FEWEST_TO_SHARE, medians, 0)[group])
