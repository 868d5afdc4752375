"""An engine with the network's past as covariates: another engine, to which they are `varying`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filtercore.engine import Diagnostics, Engine, Estimate, Field, Period, State, Summary
from filtercore.model import Model, Outputs
from filtercore.model.families import family_of
from filtercore.model.lags import LAGS, Lags, Past
from filtercore.model.periods import checked
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import serial_blas
from filtercore.wrapping import Compartment, normal_field, unit_of

# The features are shrunk by this, which narrows their coefficients' prior from an sd of 3 to 0.45.
_SHRINK = 0.15
# Horizons are reached period by period up to here, by when little is left of the present.
_STEPPED = 24


class _Kept(NamedTuple):
    past: Past
    scale: float
    """The factor on the features."""


_STORE = Compartment(_Kept, "lags")


class LaggedEngine:
    """Follows `filtercore.engine.Engine`. `build` makes the inner one."""

    def __init__(
        self,
        build: Callable[[Model, Outputs, float | None], Engine],
        model: Model,
        outputs: Outputs,
        memory_limit: float | None,
    ) -> None:
        self._model, self._outputs, self._family = model, outputs, family_of(model)
        self._lags, terms = Lags(model), tuple(t for t in model.covariates if t not in LAGS)
        between = range(1, min(max(outputs.horizons, default=0), _STEPPED))
        self._inner = build(
            replace(model, covariates=terms, varying=(*model.varying, *self._lags.names)),
            replace(outputs, horizons=tuple(sorted({*between, *outputs.horizons}))),
            memory_limit,
        )

    def start(self) -> State:
        return self._inner.start()

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        inner, kept, period = self._begun(state, period)
        inner, estimate, diagnostics = self._inner.step(inner, period)
        past, estimate = self._ended(kept, estimate, period)
        # The scale comes from the first readings, so until then there is nothing to keep.
        after = kept._replace(past=past) if past.periods.any() else None
        return _STORE.joined(inner, after), estimate, diagnostics

    def look(self, state: State, period: Period) -> Estimate:
        inner, kept, period = self._begun(state, period)
        return self._ended(kept, self._inner.look(inner, period), period)[1]

    def adopt(self, before: Engine, state: State, rows: Integers) -> State:
        assert isinstance(before, LaggedEngine)
        inner, kept = _STORE.split(state)
        kept = kept and kept._replace(past=kept.past.of_rows(np.asarray(rows)))
        return _STORE.joined(self._inner.adopt(before._inner, inner, rows), kept)

    def _begun(self, state: State, period: Period) -> tuple[State, _Kept, Period]:
        (inner, kept), period = _STORE.split(state), checked(period, self._model, self._family)
        sites = len(period.y)
        kept = kept or _Kept(Past.unseen(sites), _SHRINK / unit_of(self._family, period) ** 0.5)
        columns = np.tile(kept.scale * kept.past.features[self._lags.used], (sites, 1))
        varying = columns if period.varying is None else np.hstack([period.varying, columns])
        return inner, kept, period._replace(varying=varying)

    def _ended(self, kept: _Kept, estimate: Estimate, period: Period) -> tuple[Past, Estimate]:
        """The past with this period in it, and the estimate as the model's own."""
        x = estimate.sites.state.mean - (0.0 if period.offset is None else period.offset)
        own = {
            name: Summary(*(kept.scale * part for part in estimate.beta[name]))
            for name in self._lags.names
        }
        beta = np.zeros(len(self._lags.used))
        beta[self._lags.used] = [summary.mean for summary in own.values()]
        with serial_blas():
            past = self._lags.after(kept.past, x, period.exposure > 0)
            ahead = self._ahead(estimate, beta, kept.past.features, past)
        return past, replace(estimate, beta={**estimate.beta, **own}, ahead=ahead)

    def _ahead(
        self, estimate: Estimate, beta: Floats, held: Floats, past: Past
    ) -> dict[int, Field]:
        """The inner engine's horizons hold the features as they are, where they should move on."""
        outputs, alpha, found = self._outputs, float(estimate.parameters["alpha"].mean), {}
        # The response to one innovation, with the feedback and without, and their sums of squares.
        responses, squares = np.zeros(2), np.zeros(2)
        for number, (periods, field) in enumerate(estimate.ahead.items()):
            responses = np.array([alpha**number + beta[:2] @ responses, responses[0]])
            squares += responses[0] ** 2, alpha ** (2 * number)
            mean = field.state.mean + beta @ (past.features - held)
            past = self._lags.after(past, mean, np.zeros(len(mean), dtype=bool))
            if periods in outputs.horizons:
                variance = field.state.sd**2 * max(squares[0] / squares[1], 1.0)
                found[periods] = normal_field(
                    mean, variance, self._family, outputs.interval, outputs.thresholds
                )
        return found
