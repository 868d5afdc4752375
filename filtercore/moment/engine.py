"""The engine: a period in, through the filters, and an estimate out."""

import numpy as np

from filtercore import tuning
from filtercore.engine import Diagnostics, Estimate, Forecast, Period, State
from filtercore.model import Model, Outputs
from filtercore.model.periods import checked
from filtercore.model.prior import check_prior
from filtercore.moment import learning, prediction
from filtercore.moment.bank import Bank, Dynamics, known_terms
from filtercore.moment.design import offsets
from filtercore.moment.maps import map_footprint
from filtercore.moment.noise import usual_variance
from filtercore.moment.reporter import Reporter
from filtercore.moment.screening import FEWEST_WITNESSES, IGNORED, OWN, SHARED, Verdicts, screened
from filtercore.moment.track import STEPS, Track, packed, unpacked
from filtercore.numerics.compiled import serial_blas
from filtercore.numerics.footprint import require_memory
from filtercore.options import Moment


class MomentEngine:
    """Follows `filtercore.engine.Engine`."""

    def __init__(
        self, model: Model, _: Moment, outputs: Outputs, memory_limit: float | None
    ) -> None:
        check_prior(model.prior)
        fix = "split the network, or map fewer points"
        if "site:weekday" in model.covariates:
            fix = f"remove 'site:weekday' from model.covariates, {fix}"
        # The distances alone may not fit, so the least that any model needs is checked first.
        require_memory(8 * 40 * len(model.sites) ** 2, memory_limit, fix)
        self._model, self._outputs, self._bank = model, outputs, Bank(model)
        require_memory(self._footprint(), memory_limit, fix)
        self._reporter = Reporter(model, outputs, self._bank)

    def start(self) -> State:
        return {STEPS: np.array(0)}

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        with serial_blas():
            return self._step(state, checked(period, self._model, self._bank.family))

    def look(self, state: State, period: Period) -> Estimate:
        return self.step(state, period)[1]

    def _step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        bank, step, started = self._bank, int(state[STEPS]), len(state) > 1
        if started:
            track = self._settled(unpacked(state), period)
        else:
            track = learning.begin(bank, step, period)
        dynamics = bank.dynamics(track.design.points(), track.hyper)
        before, verdicts, forecast = self._judged(track, dynamics, period)
        taken = learning.advance(bank, before, dynamics, period, verdicts)
        # With no readings yet the track only stands for the prior, and is no place to start from.
        started = started or bool(period.exposure.any())
        after = packed(taken[0]) if started else {STEPS: np.array(step + 1)}
        # A site's first reading is all that is known of it, so it is shown even if it is not kept.
        if (doubted := (verdicts.treatment == IGNORED) & track.sensors.new).any():
            shown = verdicts._replace(treatment=np.where(doubted, OWN, verdicts.treatment))
            taken = learning.advance(bank, before, dynamics, period, shown)
        return after, *self._reporter.report(*taken, period, forecast)

    def _judged(
        self, track: Track, dynamics: Dynamics, period: Period
    ) -> tuple[Track, Verdicts, Forecast | None]:
        """The period's forecast and verdicts, and the track with what they teach."""
        bank, forecast = self._bank, None
        loading = bank.space.loading(track.counts.steps, period.day, period.varying)
        means, variances = prediction.at_points(track, dynamics, loading, 1)
        offset, extra = known_terms(period)
        means = means + offset
        if len(track.window.day):
            field = prediction.blended(means, variances, track.posterior)
            forecast = prediction.forecast(bank, track, field, period, self._outputs.interval)
        else:  # The first forecast is too vague to judge by, but the sites can be compared.
            variances = np.full_like(variances, tuning.LEVEL_VARIANCE * track.hyper.unit)
        if not bank.robust:
            return track, Verdicts.trusting(bank.space.sites), forecast
        noise = usual_variance(dynamics.transition.noise, track.gaussians.probabilities[0])
        noise = noise + extra
        sensors, verdicts = screened(track.sensors, bank.family, period, means, variances[0], noise)
        inflation = track.inflation
        if forecast is not None:
            inflation = inflation.after(forecast, verdicts.treatment == SHARED)
        return track._replace(sensors=sensors, inflation=inflation), verdicts, forecast

    def _settled(self, track: Track, period: Period) -> Track:
        """The track begun again, if its prior rests on too few sites and `period` brings more."""
        bank, new, window = self._bank, track.sensors.new, track.window
        too_few = bank.robust and np.count_nonzero(~new) < FEWEST_WITNESSES
        if not (too_few and period.exposure[new].any()) or len(track.anchor.mean):
            return track
        y, exposure = period.y, period.exposure
        for earlier, _ in reversed(window.periods()):
            y, exposure = np.where(exposure > 0, (y, exposure), earlier[:2])
        latest = period._replace(y=y, exposure=exposure)
        track = learning.begin(bank, track.counts.steps - len(window.day), latest)
        for earlier, _ in window.periods():
            dynamics = bank.dynamics(track.design.points(), track.hyper)
            track, verdicts, _ = self._judged(track, dynamics, earlier)
            track = learning.advance(bank, track, dynamics, earlier, verdicts)[0]
        return track

    def _footprint(self) -> float:
        """Bytes at the peak of a step, with the last state and its snapshot still held."""
        sites, size = self._bank.space.sites, self._bank.space.size
        points = len(offsets(len(self._bank.parameters.names)))
        targets = 0 if self._outputs.targets is None else len(self._outputs.targets)
        gaussians = (3 * points + 4) * size**2
        return 8.0 * (gaussians + 20 * sites**2) + map_footprint(self._bank.space, points, targets)
