"""The matrix of covariates G_t, and the table of those that are built in."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filtercore.model import Model, ModelError, Places
from filtercore.model.components import SITE_TERMS
from filtercore.model.cycles import CYCLES
from filtercore.model.holidays import is_holiday
from filtercore.model.lags import LAGS
from filtercore.model.space import distances
from filtercore.numerics.arrays import Floats

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_YEAR = 365.2425


class Covariate(NamedTuple):
    """One or more columns of G."""

    values: Callable[[Model, Places, int, float], ArrayLike]
    """Given a period's number and first day: anything that broadcasts to (places, columns)."""
    columns: tuple[str, ...] = ()
    """Each column's suffix, if there are several."""
    calendar: bool = False
    """Whether it follows the date."""
    needs_weekday: bool = False


def weekday(day: float) -> int:
    """0 for Monday, of a day counted from Thursday 1970-01-01."""
    return (int(day // 1) + 3) % 7


def kind_of_day(model: Model, day: float) -> int:
    """The weekday, with a holiday taken for a Sunday."""
    return 6 if is_holiday(model.holidays, day) else weekday(day)


def _distance(model: Model, places: Places, step: int, day: float) -> Floats:
    if model.source is None or (places.on_globe and abs(model.source[0]) > 90):
        axes = "[lat, lon]" if places.on_globe else "[x, y]"
        raise ModelError(f"model.source: 'distance' is measured from it; set it to {axes}")
    return distances(places, Places(np.array([model.source], dtype=float), places.on_globe))


def _weekday(model: Model, places: Places, step: int, day: float) -> ArrayLike:
    return np.equal(np.arange(1, 7), kind_of_day(model, day))


def _holiday(model: Model, places: Places, step: int, day: float) -> ArrayLike:
    return is_holiday(model.holidays, day)


def _season(model: Model, places: Places, step: int, day: float) -> ArrayLike:
    angle = 2 * np.pi * (day + model.period_days / 2) / _YEAR
    return np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)


COVARIATES = {
    "intercept": Covariate(lambda model, places, step, day: 1.0),
    "trend": Covariate(lambda model, places, step, day: step),
    "distance": Covariate(_distance),
    "weekday": Covariate(_weekday, WEEKDAYS[1:], calendar=True, needs_weekday=True),
    "season": Covariate(_season, ("sin1", "cos1", "sin2", "cos2"), calendar=True),
    "holiday": Covariate(_holiday, calendar=True, needs_weekday=True),
}
BUILT_IN = COVARIATES | SITE_TERMS | CYCLES | LAGS
"""Any other name in `model.covariates` is a column of the sites file."""
CALENDAR_TERMS = {
    n for n, t in BUILT_IN.items() if t.needs_weekday or getattr(t, "calendar", False)
}


class Design:
    """Builds a model's covariates at a set of places: its sites, or a map's targets."""

    def __init__(self, model: Model, places: Places | None = None) -> None:
        self._model, self._places = model, model.sites if places is None else places
        _check(model)
        self._terms = {
            name: COVARIATES.get(name) or _column(name, self._places)
            for name in model.covariates
            if name in COVARIATES or name not in BUILT_IN
        }
        self.calendar = {
            f"{name}:{suffix}" if suffix else name: term.calendar
            for name, term in self._terms.items()
            for suffix in term.columns or ("",)
        } | dict.fromkeys(model.varying, False)
        """For each column's name, whether it follows the date."""
        self.names = tuple(self.calendar)
        self.matrix(0, 0.0, np.zeros(len(model.varying)))  # Each term checks what it needs.

    def weekday(self, day: float) -> int:
        """0 for Monday, and 6 for a Sunday or a holiday."""
        return kind_of_day(self._model, day)

    def matrix(self, step: int, day: float, varying: Floats | None = None) -> Floats:
        """(places, m), for the period with this number that starts on this day."""
        matrix, start = np.empty((len(self._places), len(self.names))), 0
        for term in self._terms.values():
            stop = start + (len(term.columns) or 1)
            matrix[:, start:stop] = term.values(self._model, self._places, step, day)
            start = stop
        if self._model.varying:
            matrix[:, start:] = varying
        return matrix


def _column(name: str, places: Places) -> Covariate:
    if name not in places.columns:
        near = get_close_matches(name, [*BUILT_IN, *places.columns], n=1)
        fix = f"did you mean {near[0]!r}?" if near else f"use {', '.join(BUILT_IN)}"
        raise ModelError(f"model.covariates: {name!r} is neither built in nor a column; {fix}")
    values = np.asarray(places.columns[name], dtype=float)
    if values.shape != (len(places),):
        raise ModelError(f"model.covariates: {name!r} needs one value for each place")
    if not np.isfinite(values).all():
        raise ModelError(f"model.covariates: {name!r} lacks a value; give each place one")
    return Covariate(lambda *_: values[:, None])


def _check(model: Model) -> None:
    named = (*model.covariates, *model.varying)
    for name in named:
        if named.count(name) > 1:
            raise ModelError(f"model.covariates: {name!r} is given twice; keep one")
    if isinstance(model.holidays, str):
        raise ModelError(f"model.holidays: it is a tuple; write ({model.holidays!r},)")
    if "holiday" in model.covariates and not model.holidays:
        raise ModelError(
            "model.holidays: 'holiday' needs it; set it to a calendar, such as \"NZ-AUK\""
        )
    if model.holidays and "holiday" not in model.covariates:
        raise ModelError("model.holidays: nothing uses it; add 'holiday' to model.covariates")
    if model.period_days >= 1 and (cycles := CYCLES.keys() & model.covariates):
        raise ModelError(
            f"model.covariates: {min(cycles)!r} needs periods shorter than a day; "
            "remove it, or shorten window.period"
        )
    if model.freedom is not None and not 3 <= model.freedom <= 1000:
        raise ModelError(f"model.freedom: it is {model.freedom}; give a number from 3 to 1000")
    weekly = any(BUILT_IN[name].needs_weekday for name in model.covariates if name in BUILT_IN)
    if weekly and model.period_days >= 7:
        raise ModelError(
            "model.covariates: periods of a week or more have no weekday; "
            "remove it, or shorten window.period"
        )
