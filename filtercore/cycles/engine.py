"""An engine with cycles: another engine, which is told each period's cycles as a known offset."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from filtercore import tuning
from filtercore.cycles.maps import NearestKriging
from filtercore.cycles.profiles import Effects, Profiles, Readings, effects, learnt, revealed
from filtercore.engine import Diagnostics, Engine, Estimate, Field, Period, State
from filtercore.model import Model, Outputs
from filtercore.model.covariates import kind_of_day
from filtercore.model.cycles import TYPICAL, slot_of, slots, typical_cycles
from filtercore.model.families import family_of
from filtercore.model.periods import checked
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import serial_blas
from filtercore.numerics.footprint import require_memory
from filtercore.wrapping import Compartment, normal_field, unit_of

_STORE = Compartment(Profiles, "cycles")


class CyclicEngine:
    """Follows `filtercore.engine.Engine`. `build` makes the inner one."""

    def __init__(
        self,
        build: Callable[[Model, Outputs, float | None], Engine],
        model: Model,
        outputs: Outputs,
        memory_limit: float | None,
    ) -> None:
        # The table before and after a step, its snapshot, and one slot's matrices.
        held = 8.0 * len(model.sites) * (3 * 2 * 7 * slots(model) + 5 * 7**2)
        require_memory(held, memory_limit, "lengthen window.period, or split the network")
        self._inner = build(model, outputs, memory_limit and memory_limit - held)
        self._model, self._outputs, self._family = model, outputs, family_of(model)
        self._typical, targets = typical_cycles(model), outputs.targets
        self._kriging = None if targets is None else NearestKriging(model.sites, targets)

    def start(self) -> State:
        return self._inner.start()

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        with serial_blas():
            inner, profiles, now, period = self._begun(state, period)
            inner, estimate, diagnostics = self._inner.step(inner, period)
            shown = self._with_cycles(estimate, profiles, now, period)
        if period.exposure.any():
            field, cell = estimate.sites.state.mean - now.mean, self._cell(period.day)
            readings, days = self._readings(profiles, period), self._model.period_days
            profiles = learnt(profiles, cell, now, readings, field, days)._replace(
                noise=tuning.SCALE_RATIO * diagnostics.figures.get("noise", 0.0),
                dispersion=diagnostics.figures.get("dispersion", 0.0),
            )
        variances = dict(zip(TYPICAL, profiles.variances.tolist(), strict=True))
        figures = {**diagnostics.figures, **{name: variances[name] for name in self._typical}}
        # The unit comes from the first readings, so until then there is nothing to keep.
        kept = period.exposure.any() or _STORE.split(state)[1] is not None
        return (
            _STORE.joined(inner, profiles if kept else None),
            shown,
            replace(diagnostics, figures=figures),
        )

    def look(self, state: State, period: Period) -> Estimate:
        with serial_blas():
            inner, profiles, now, period = self._begun(state, period)
            return self._with_cycles(self._inner.look(inner, period), profiles, now, period)

    def adopt(self, before: Engine, state: State, rows: Integers) -> State:
        assert isinstance(before, CyclicEngine)
        inner, profiles = _STORE.split(state)
        inner = self._inner.adopt(before._inner, inner, rows)
        return _STORE.joined(inner, profiles and profiles.of_rows(np.asarray(rows)))

    def _begun(self, state: State, period: Period) -> tuple[State, Profiles, Effects, Period]:
        """The state's two parts, the period's cycles, and the period for the inner engine."""
        model, family = self._model, self._family
        (inner, profiles), period = _STORE.split(state), checked(period, model, family)
        if profiles is None:
            unit = unit_of(family, period)
            variances = unit * np.array([self._typical.get(name, 0.0) for name in TYPICAL])
            profiles = Profiles.unseen(slots(model), len(model.sites), variances, unit)
        now = effects(profiles, *self._cell(period.day))
        return inner, profiles, now, period._replace(offset=now.mean, extra_variance=now.variance)

    def _cell(self, day: float) -> tuple[int, int]:
        day = round(day, 9)  # Lest a sum of periods fall just short of midnight.
        return slot_of(self._model, day), kind_of_day(self._model, day)

    def _readings(self, profiles: Profiles, period: Period) -> Readings:
        family = self._family.at(profiles._asdict()) if profiles.dispersion else self._family
        return Readings(family.kind, *family.coefficients(period.y, period.exposure, period.below))

    def _with_cycles(
        self, estimate: Estimate, profiles: Profiles, now: Effects, period: Period
    ) -> Estimate:
        """Equations 10 and 11."""
        thresholds, kriging, mapped = self._outputs.thresholds, self._kriging, None
        error, shown = revealed(
            profiles, now, self._readings(profiles, period), estimate.sites.state.mean
        )
        left, ahead = now.variance * (1 - shown), {}
        for periods, field in estimate.ahead.items():
            later = effects(profiles, *self._cell(period.day + periods * self._model.period_days))
            ahead[periods] = self._moved(field, later.mean, later.variance, 0.0, thresholds)
        if kriging is not None and estimate.map is not None:
            unknown = kriging.unexplained * (profiles.variances[1] + now.common_variance)
            mapped = self._moved(
                estimate.map,
                now.common + kriging.mean(now.own + error),
                kriging.variance(left) + unknown,
                kriging.mean(shown) * (1 - kriging.unexplained),
                self._outputs.target_threshold,
            )
        sites = self._moved(estimate.sites, error, left, shown, thresholds)
        return replace(estimate, sites=sites, ahead=ahead, map=mapped)

    def _moved(
        self,
        field: Field,
        shift: Floats,
        variance: Floats,
        shown: Floats | float,
        thresholds: Floats | float | None,
    ) -> Field:
        mean, variance = field.state.mean + shift, ((1 - shown) * field.state.sd) ** 2 + variance
        return normal_field(mean, variance, self._family, self._outputs.interval, thresholds)
