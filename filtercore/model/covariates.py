"""The matrix of covariates G_t."""

from difflib import get_close_matches

import numpy as np

from filtercore.model import Model, ModelError, Places
from filtercore.model.space import distances
from filtercore.numerics.arrays import Floats

SITE_TERMS = ("site", "site:weekday")
"""Effects of each site's own. They are not columns of G: an engine that has them carries them."""

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_YEAR = 365.2425
_COLUMNS = {
    "weekday": tuple(f"weekday:{day}" for day in WEEKDAYS[1:]),
    "season": ("season:sin1", "season:cos1", "season:sin2", "season:cos2"),
}
_BUILT_IN = ("intercept", "trend", "distance", "weekday", "season", *SITE_TERMS)


def weekday(day: float) -> int:
    """0 for Monday, of a day counted from Thursday 1970-01-01."""
    return (int(day // 1) + 3) % 7


class Design:
    """Builds a model's covariates at a set of places: its sites, or a map's targets."""

    def __init__(self, model: Model, places: Places | None = None) -> None:
        self._model, self._places = model, model.sites if places is None else places
        self._terms = [term for term in model.covariates if term not in SITE_TERMS]
        self._check()
        columns = (name for term in self._terms for name in _COLUMNS.get(term, (term,)))
        self.names = (*columns, *model.varying)
        self._fixed = dict(self._places.columns)
        if model.source is not None:
            source = Places(np.array([model.source], dtype=float), self._places.on_globe)
            self._fixed["distance"] = distances(self._places, source)[:, 0]

    def matrix(self, step: int, day: float, varying: Floats | None = None) -> Floats:
        """(places, m), for the period with this number that starts on this day."""
        blocks = [self._block(term, step, day) for term in self._terms]
        if self._model.varying:
            assert varying is not None
            blocks.append(varying)
        matrix, start = np.empty((len(self._places), len(self.names))), 0
        for block in blocks:
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return matrix

    def _block(self, term: str, step: int, day: float) -> Floats:
        if term in ("intercept", "trend"):
            return np.array([[step if term == "trend" else 1.0]], dtype=float)
        if term == "weekday":
            return np.array([np.arange(1, 7) == weekday(day)], dtype=float)
        if term == "season":
            angle = 2 * np.pi * (day + self._model.period_days / 2) / _YEAR
            return np.array([[np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]])
        return np.asarray(self._fixed[term], dtype=float)[:, None]

    def _check(self) -> None:
        model, columns = self._model, self._places.columns
        named = (*model.covariates, *model.varying)
        for name in named:
            if named.count(name) > 1:
                raise ModelError(f"model.covariates: {name!r} is given twice; keep one")
        for term in self._terms:
            if term in _BUILT_IN:
                continue
            if term not in columns:
                near = get_close_matches(term, [*_BUILT_IN, *columns], n=1)
                mend = f"did you mean {near[0]!r}?" if near else f"use {', '.join(_BUILT_IN)}"
                raise ModelError(
                    f"model.covariates: {term!r} is neither built in nor a column; {mend}"
                )
            if np.shape(columns[term]) != (len(self._places),):
                raise ModelError(f"model.covariates: {term!r} needs one value for each place")
            if not np.isfinite(columns[term]).all():
                raise ModelError(f"model.covariates: {term!r} lacks a value; give each place one")
        if "distance" in self._terms:
            self._check_source()
        if model.period_days >= 7 and {"weekday", "site:weekday"} & set(model.covariates):
            raise ModelError(
                "model.covariates: periods of a week or more have no weekday; "
                "remove it, or shorten window.period"
            )

    def _check_source(self) -> None:
        source, on_globe = self._model.source, self._places.on_globe
        if source is None or (on_globe and abs(source[0]) > 90):
            axes = "[lat, lon]" if on_globe else "[x, y]"
            raise ModelError(f"model.source: 'distance' is measured from it; set it to {axes}")
