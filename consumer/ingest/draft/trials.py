"""Choosing the model by its one-step forecasts of a sample: prequential model selection.

The search starts from the model that the survey's rules gave, and tries one change at a time.
Its budget is in steps and not in seconds, so the same files always give the same model.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from consumer.ingest.draft.document import Choice, Choices, Document
from consumer.ingest.draft.naive import INTERVAL, Scored, naive
from consumer.ingest.draft.rules import HEAVY_TAILS, Rules
from consumer.ingest.draft.sample import Sample, sample_of
from consumer.ingest.draft.survey import Survey
from consumer.ingest.draft.zones import country_of
from consumer.pipeline.estimation.model import model_of
from filtercore.build import build_engine
from filtercore.detection.outliers import saturated
from filtercore.engine import Period
from filtercore.model import ModelError, Outputs, Places
from filtercore.model.families import FAMILIES
from filtercore.model.holidays import is_holiday
from filtercore.options import Moment
from schemas.durations import seconds
from schemas.network import Network
from schemas.settings import Settings
from schemas.settings.window import DAY
from schemas.wording import counted

BUDGET = 1700
"""Steps of the filter, over all the models that are tried."""
_FEWEST_PERIODS, _FEWEST_READINGS = 28, 200
_CLEAR = 2.0
"""A term is added or dropped only for a gain of this many standard errors."""
_SHAPE_KEYS = ("model.family", "model.dispersion", "model.knee", "model.limit")


class _Trial(NamedTuple):
    changes: Choices
    settings: Settings
    scored: Scored


def choose_model(document: Document, network: Network, survey: Survey) -> tuple[Choices, list[str]]:
    """The changes to the model in `network` that forecast better, and a table of the evidence."""
    settings = network.settings
    is_plain = settings.input.kind in ("count", "rate") and not settings.model.varying
    if settings.filter.engine != "moment" or not is_plain:
        return {}, []
    sample = sample_of(survey, network)
    scored = np.zeros((0, 0)) if sample is None else sample.scored
    if (
        sample is None
        or scored.any(axis=1).sum() < _FEWEST_PERIODS
        or scored.sum() < _FEWEST_READINGS
    ):
        return {}, ["There are too few readings to try models on, so rules chose this one."]
    search = _Search(document, network, sample)
    if search.best is None:
        return {}, []
    if not document.states("model.family") or not document.states("model.dispersion"):
        for family in Rules(survey).families(settings, document.stated):
            # A guessed dispersion can distort the levels, so it has to win clearly.
            is_guess, was_guess = (
                "model.dispersion" in family,
                search.best.settings.model.dispersion,
            )
            margin = _CLEAR * (is_guess - bool(was_guess))
            search.attempt(dict.fromkeys(_SHAPE_KEYS, Choice(None)) | family, margin)
    is_amount = not FAMILIES[search.best.settings.model.family].discrete
    if is_amount:
        # It costs next to nothing where it is not needed.
        search.attempt({"model.freedom": HEAVY_TAILS}, margin=0)
    if not document.states("model.covariates"):
        for terms in _terms(search, sample, is_amount):
            # The gain of a few holidays is itself most of its standard error.
            search.attempt(terms, margin=_CLEAR / 2 if "model.holidays" in terms else _CLEAR)
    return search.best.changes, list(search.evidence())


class _Search:
    def __init__(self, document: Document, network: Network, sample: Sample) -> None:
        self._document, self._network, self._sample = document, network, sample
        self._trials: list[_Trial] = []
        self.best: _Trial | None = None
        self.attempt({}, margin=0)

    def attempt(self, changes: Choices, margin: float) -> None:
        """Keep the changes if they gain `margin` standard errors on the best so far."""
        changes = (self.best.changes if self.best else {}) | changes
        settings = self._document.settings(changes)
        is_new = all(settings.model != trial.settings.model for trial in self._trials)
        if not is_new or (len(self._trials) + 1) * len(self._sample.days) > BUDGET:
            return
        try:
            trial = _Trial(changes, settings, self._forecast(settings))
        except ModelError:
            # Such as holidays without their package.
            return
        self._trials.append(trial)
        if self.best is None:
            self.best = trial
        else:
            gain, error = self._gain(trial.scored, self.best.scored)
            self.best = trial if gain > margin * error else self.best

    def evidence(self) -> Iterator[str]:
        assert self.best is not None
        sample, settings = self._sample, self.best.settings
        family, length = FAMILIES[settings.model.family], seconds(settings.window.period)
        lag = min(round(DAY / length), len(sample.days) // 4) if length < DAY else 1
        amounts = family.positive or family.censored
        simple = naive(sample, lag, counts=family.discrete, amounts=amounts)
        yield (
            f"Forecasts of {counted(int(sample.scored.sum()), 'reading')} in "
            f"{counted(len(sample.days), 'period')} at {counted(len(sample.rows), 'site')}. "
            "A lower log score is better."
        )
        yield "* is chosen. A term is added or dropped only for a clear gain."
        yield f"  log score  behind *           in {INTERVAL:.0%} band  model"
        rows = [(trial.scored, _named(trial.settings)) for trial in self._trials]
        rows.append((simple, f"naive: each site's recent mean{' at that time of day' * (lag > 1)}"))
        for scored, name in rows:
            is_best, (gain, error) = (
                scored is self.best.scored,
                self._gain(self.best.scored, scored),
            )
            behind = "" if is_best else f"{gain:+.3f} +/- {error:.3f}"
            figures = f"{scored.loss.mean():9.3f}  {behind:17}  {scored.inside.mean():11.0%}"
            yield f"{'*' if is_best else ' '} {figures}  {name}"

    def _gain(self, new: Scored, old: Scored) -> tuple[float, float]:
        """With its standard error. A period's readings move together, so they count as one."""
        gains, period = old.loss - new.loss, np.nonzero(self._sample.scored)[0]
        residuals = np.bincount(period, gains - gains.mean())
        return float(gains.mean()), float(np.sqrt(residuals @ residuals) / len(gains))

    def _forecast(self, settings: Settings) -> Scored:
        sample, model = self._sample, model_of(replace(self._network, settings=settings))
        columns = {name: values[sample.rows] for name, values in model.sites.columns.items()}
        sites = Places(model.sites.coordinates[sample.rows], model.sites.on_globe, columns)
        model = replace(model, sites=sites)
        engine = build_engine(model, Moment(), Outputs(interval=INTERVAL))
        state, found = engine.start(), np.full((3, *sample.y.shape), np.nan)
        for step, day in enumerate(sample.days.tolist()):
            below = sample.below[step] if sample.below[step].any() else None
            period = Period(sample.y[step], sample.exposure[step], day, below=below)
            state, estimate, _ = engine.step(state, saturated(model, period))
            if forecast := estimate.forecast:
                found[:, step] = forecast.log_density, forecast.p_low, forecast.p_high
        scored = Scored.of(*found[:, sample.scored])
        # One wild reading must not choose the model for all the rest.
        worst = np.nanmedian(scored.loss) + 20
        return scored._replace(loss=np.fmin(scored.loss, worst))


def _terms(search: _Search, sample: Sample, is_amount: bool) -> Iterator[Choices]:
    """The best model so far, with one term added or dropped."""
    assert search.best is not None
    window = search.best.settings.window
    length = seconds(window.period)
    terms = ["site:hour", "hour"] if length < DAY else ["weekday", "site:weekday"]
    country = country_of(window.timezone)
    terms = [*terms, *["holiday"] * bool(country and length <= DAY)] * (length < 7 * DAY)
    past = ["network:gradient", "network:past"][not is_amount :]
    for term in [*past, *terms] if is_amount else [*terms, *past]:
        model = search.best.settings.model
        without = [name for name in model.covariates if name != term]
        # A site's cycle is its departure from the network's.
        if f"site:{term}" in without or (term.startswith("site:") and term[5:] not in without):
            continue
        covariates = without if term in model.covariates else [*without, term]
        changes = {"model.covariates": Choice(covariates, "The terms that forecast a sample best.")}
        if term == "holiday" and country and not model.holidays:
            if not _has_holidays(country, sample):
                continue
            why = 'Add the region for its own holidays too, as in "NZ-AUK".'
            changes["model.holidays"] = Choice(country, why)
        yield changes


def _has_holidays(country: str, sample: Sample) -> bool:
    try:
        return any(is_holiday((country,), day) for day in sample.days[sample.scored.any(axis=1)])
    except ModelError:
        return False


def _named(settings: Settings) -> str:
    model = settings.model
    name: str = model.family
    if FAMILIES[name].dispersion_is:
        name += f", dispersion {model.dispersion or 'learnt'}"
    if model.freedom:
        name += f", freedom {model.freedom:g}"
    return f"{name}; {', '.join(term for term in model.covariates if term != 'intercept')}"
