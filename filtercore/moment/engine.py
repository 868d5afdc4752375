"""The engine: a period in, through the filters, and an estimate out."""

import numpy as np

from filtercore.compiled import serial_blas
from filtercore.engine import Diagnostics, Estimate, Period, State
from filtercore.footprint import require_memory
from filtercore.model import Model, Outputs
from filtercore.moment import learning, prediction
from filtercore.moment.bank import Bank
from filtercore.moment.maps import map_footprint
from filtercore.moment.reporter import Reporter
from filtercore.moment.stencil import offsets
from filtercore.moment.track import STEPS, packed, unpacked
from filtercore.periods import checked
from filtercore.prior import check_prior


class MomentEngine:
    """Follows `filtercore.engine.Engine`."""

    def __init__(self, model: Model, outputs: Outputs, memory_limit: float | None = None) -> None:
        check_prior(model.prior)
        mend = "split the network, or map fewer points"
        if "site:weekday" in model.covariates:
            mend = f"remove 'site:weekday' from model.covariates, {mend}"
        # The distances alone may not fit, so the least that any model needs is checked first.
        require_memory(8 * 40 * len(model.sites) ** 2, memory_limit, mend)
        self._model, self._outputs, self._bank = model, outputs, Bank(model)
        require_memory(self._footprint(), memory_limit, mend)
        self._reporter = Reporter(model, outputs, self._bank)

    def start(self) -> State:
        return {STEPS: np.array(0)}

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        with serial_blas():
            return self._step(state, checked(period, self._model, self._bank.family))

    def _step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        bank, step, started = self._bank, int(state[STEPS]), len(state) > 1
        track = unpacked(state) if started else learning.begin(bank, step, period)
        dynamics, forecast = bank.dynamics(track.stencil.points(), track.origin), None
        if started:
            forecast = prediction.forecast(bank, track, dynamics, period, self._outputs.interval)
            if bank.robust:
                track = track._replace(calibration=track.calibration.after(forecast))
        track, dynamics = learning.advance(bank, track, dynamics, period)
        # With no readings yet the track only stands for the prior, and is no place to start from.
        after = packed(track) if started or period.exposure.any() else {STEPS: np.array(step + 1)}
        return after, *self._reporter.report(track, dynamics, period, forecast)

    def _footprint(self) -> float:
        """Bytes at the peak of a step, with the last state and its snapshot still held."""
        sites, size = self._bank.layout.sites, self._bank.layout.size
        points = len(offsets(len(self._bank.parameters.names)))
        targets = 0 if self._outputs.targets is None else len(self._outputs.targets)
        laws = (3 * points + 4) * size**2
        return 8.0 * (laws + 20 * sites**2) + map_footprint(self._bank.layout, points, targets)
