"""The model that a file's readings suggest, by rules of thumb."""

from collections.abc import Container, Iterator

import numpy as np

from consumer.ingest.draft.cycles import choose_cycles
from consumer.ingest.draft.document import Choice, Choices
from consumer.ingest.draft.survey import Survey, group_means, spoken
from filtercore.model.families import FAMILIES, Family
from filtercore.model.families.skewed import shape_for
from filtercore.numerics.arrays import Floats
from schemas.durations import seconds
from schemas.settings import Settings

HEAVY_TAILS = Choice(4, "The field sometimes jumps: the degrees of freedom of its Student's t.")
_FEWEST_TO_SHARE = 5
# A site this many times as noisy as the median one is taken to be broken.
_WILD_SITE = 10.0


class Rules:
    """They give the model that the trials start from, and the one for a file too short to try."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._same_site = survey, survey.same_site
        self._site, self._time, self._below = survey.site, survey.time, survey.below
        self._value, self._exposure = survey.value, survey.exposure

    def family(self, settings: Settings, stated: Container[str]) -> Choice:
        """By rule. Keys in `stated` are the user's to choose."""
        if settings.input.kind == "event":
            return Choice("poisson", "Events are counted.")
        if "model.family" in stated:
            return Choice(settings.model.family)
        fitting = []
        for name, family in FAMILIES.items():
            allowed = family.support(self._value, self._exposure)[0]
            allowed = allowed & (self._value % 1 == 0) if family.discrete else allowed
            could_be = not (family.discrete and self._passes_through_zero())
            if family.guess and could_be and allowed.mean() >= family.guess[0]:
                fitting.append(((family.discrete, family.positive), Choice(name, family.guess[1])))
        (is_count, _), narrowest = max(fitting, key=lambda each: each[0])
        has_floor = self._below.any() or (not is_count and self._has_floor())
        if has_floor and settings.filter.engine == "moment":
            return Choice("skewed", "The values are amounts, of which some are 0 or below a limit.")
        return narrowest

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
        choices |= choose_cycles(self._survey, family, settings.window)
        if not family.discrete and settings.filter.engine == "moment":
            choices |= self._weather(family, choices.get("model.covariates"))
        return choices

    def families(self, settings: Settings, stated: Container[str]) -> Iterator[Choices]:
        """The families that take the same readings as the one in `settings`, for trials."""
        ruled, names = FAMILIES[settings.model.family], [str(settings.model.family)]
        is_open = "model.family" not in stated and not self._below.any()
        rates = self._value / self._exposure
        # A Gaussian's intervals must stay clear of 0 for what cannot be negative.
        is_clear = np.quantile(rates, 0.001) > 3 * rates.std()
        if is_open and ruled.positive:
            names = ["skewed", *names, *["gaussian"] * bool(is_clear)]
        elif is_open and ruled.discrete and is_clear and (self._exposure == 1).all():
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
            knee, limit = shape_for(self._value / self._exposure)
            why = "Amounts vary like square roots below this, and like logs above it."
            choices["model.knee"] = Choice(knee, why)
            choices["model.limit"] = Choice(limit or None, "A smaller amount is read as 0.")
        if family.dispersion_is and not learns:
            why = f"One reading's {family.dispersion_is}, judged from successive readings."
            choices["model.dispersion"] = Choice(self._dispersion(family), why)
        return choices

    def _weather(self, family: type[Family], covariates: Choice | None) -> Choices:
        """What has helped on every public set of amounts, which the weather moves and carries."""
        sites = len(np.unique(self._site))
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
        low, high = np.quantile(self._value, [0.001, 0.99], method="lower")
        is_noise = np.mean(self._value < 0) < 0.1 and low > -0.1 * high and self._is_skewed()
        return bool(self._value.min() <= 0 and (low >= 0 or is_noise))

    def _is_skewed(self) -> bool:
        rest = self._value[self._value >= 0]
        return bool(len(rest) > 2 and np.mean((rest - rest.mean()) ** 3) > rest.std() ** 3)

    def _passes_through_zero(self) -> bool:
        """Whole temperatures do. Counts are skewed, and negative only where they are corrected."""
        return bool(np.mean(self._value < 0) > 0.001 and not self._is_skewed())

    def _only_rises(self) -> bool:
        steps = np.diff(self._value)[self._same_site]
        return bool(np.sum(steps > 0) >= 30 and np.sum(steps < 0) <= 0.05 * np.sum(steps > 0))

    def _exposure_unit(self) -> Choices:
        """A counter's rates are per week, day or hour if it is read no more often than that."""
        for unit in ("1w", "1d", "1h"):
            if self._survey.usual_gap >= 0.9 * seconds(unit):
                why = f"Rates are per {'week' if unit == '1w' else spoken(seconds(unit))}."
                return {"input.exposure_unit": Choice(unit, why)}
        return {}

    def _dispersion(self, family: type[Family]) -> float:
        allowed = family.support(self._value, self._exposure)[0]
        if allowed.any() and not allowed.all():
            return Rules(self._survey.only(allowed))._dispersion(family)
        level = self._value / self._exposure
        if family.scale != "mean":
            level = np.log(np.maximum(level, 1e-300))
        spread = 1 / self._exposure[1:] + 1 / self._exposure[:-1]
        steps = _own_steps(np.diff(level)[self._same_site], self._time[1:][self._same_site])
        squares = steps**2 / spread[self._same_site]
        if not squares.any():
            return 0.01
        squares = np.minimum(squares, np.quantile(squares[squares > 0], 0.99))
        by_site = group_means(self._site[1:][self._same_site], squares)
        usual = np.quantile(by_site[by_site > 0], 0.5, method="lower")
        return float(f"{squares[by_site <= _WILD_SITE * usual].mean():.2g}")


def _own_steps(steps: Floats, times: Floats) -> Floats:
    """Less the median of the steps that end at the same time, which is the field's, not noise."""
    order = np.lexsort((steps, times))
    _, group, counts = np.unique(times, return_inverse=True, return_counts=True)
    starts, ranked = counts.cumsum() - counts, steps[order]
    medians = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
    return np.asarray(steps - np.where(counts >= _FEWEST_TO_SHARE, medians, 0)[group])
