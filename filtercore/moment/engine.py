"""The engine: a period in, through the filters, and an estimate out."""

import numpy as np

from filtercore.engine import Diagnostics, Engine, Estimate, Forecast, Period, State
from filtercore.model import Model, ModelError, Outputs
from filtercore.model.periods import checked
from filtercore.model.prior import check_prior
from filtercore.moment import learning, prediction
from filtercore.moment.design import offsets
from filtercore.moment.filters import Filters
from filtercore.moment.maps import map_footprint
from filtercore.moment.reporter import Reporter
from filtercore.moment.screening import FEWEST_WITNESSES, IGNORED, OWN, SHARED, Sensors, Verdicts
from filtercore.moment.tiles import tile_sizes
from filtercore.moment.track import STEPS, Track, packed, unpacked
from filtercore.numerics.arrays import Integers
from filtercore.numerics.compiled import serial_blas
from filtercore.numerics.footprint import require_memory
from filtercore.options import Moment


class MomentEngine:
    """Follows `filtercore.engine.Engine`."""

    def __init__(
        self, model: Model, options: Moment, outputs: Outputs, memory_limit: float | None
    ) -> None:
        check_prior(model.prior)
        if options.approximation not in ("none", "local"):
            raise ModelError(f"approximation: {options.approximation!r} is none of none, local")
        tiled, fix = options.approximation == "local", "split the network, or map fewer points"
        if "site:weekday" in model.covariates:
            fix = f"remove 'site:weekday' from model.covariates, {fix}"
        self._model, self._outputs, self._filters = model, outputs, Filters(model, tiled)
        self._bank = self._filters.bank
        if self._filters.sampled and not tiled:
            fix = f'set filter.approximation = "local", {fix}'
        require_memory(self._footprint(), memory_limit, fix)
        self._reporter = Reporter(model, outputs, self._bank)

    def start(self) -> State:
        return {STEPS: np.array(0)}

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        with serial_blas():
            period, filters = checked(period, self._model, self._bank.family), self._filters
            before, sensors, verdicts, forecast = self._judged(self._resumed(state, period), period)
            track = filters.advance(before, period, sensors, verdicts)
            # With no readings yet the track only stands for the prior, and is no place to start.
            started = len(state) > 1 or period.exposure.any()
            after = packed(track) if started else {STEPS: state[STEPS] + 1}
            if (shown := _shown(before, verdicts)) is not verdicts:
                track = filters.advance(before, period, sensors, shown)
            found = self._reporter.report(track, filters.belief(track), period, forecast)
            return after, *found

    def look(self, state: State, period: Period) -> Estimate:
        with serial_blas():
            period = checked(period, self._model, self._bank.family)
            track, _, verdicts, forecast = self._judged(self._resumed(state, period), period)
            belief = self._filters.looked(track, period, _shown(track, verdicts))
            return self._reporter.report(track, belief, period, forecast)[0]

    def adopt(self, before: Engine, state: State, rows: Integers) -> State:
        assert isinstance(before, MomentEngine)
        if len(state) == 1:
            return state
        with serial_blas():
            track = learning.completed(before._bank, unpacked(state))
            return packed(self._filters.adopt(before._filters, track, np.asarray(rows)))

    def _resumed(self, state: State, period: Period) -> Track:
        if len(state) == 1:
            return self._filters.begin(int(state[STEPS]), period)
        track, filters = learning.completed(self._bank, unpacked(state)), self._filters
        if filters.sampled and track.all_sites is None:  # Format 1 learnt from every site.
            track = filters.adopt(filters, track, np.arange(len(period.y)))
        return self._settled(track, period)

    def _judged(
        self, track: Track, period: Period
    ) -> tuple[Track, Sensors, Verdicts, Forecast | None]:
        """The period's forecast and verdicts, and the track with the inflation that they teach."""
        bank, belief = self._bank, self._filters.belief(track)
        field, sensors, verdicts = prediction.judged(bank, belief, track, track.heard, period)
        if track.is_prior:
            return track, sensors, verdicts, None
        forecast = prediction.forecast(bank, belief, track, field, period, self._outputs.interval)
        if bank.robust:
            inflation = track.inflation.after(forecast, verdicts.treatment == SHARED)
            track = track._replace(inflation=inflation)
        return track, sensors, verdicts, forecast

    def _settled(self, track: Track, period: Period) -> Track:
        """The track begun again, if its prior rests on too few sites and `period` brings more."""
        new, window = track.heard.new, track.every_period
        too_few = self._bank.robust and np.count_nonzero(~new) < FEWEST_WITNESSES
        if not (too_few and period.exposure[new].any()) or window is None:
            return track
        y, exposure = period.y, period.exposure
        for earlier, _ in reversed(window.periods()):
            y, exposure = np.where(exposure > 0, (y, exposure), earlier[:2])
        latest = period._replace(y=y, exposure=exposure)
        track = self._filters.begin(track.counts.steps - len(window.day), latest)
        for earlier, _ in window.periods():
            track, sensors, verdicts, _ = self._judged(track, earlier)
            track = self._filters.advance(track, earlier, sensors, verdicts)
        return track

    def _footprint(self) -> float:
        """Bytes at the peak of a step, with the last state and its snapshot still held."""
        space, filters = self._bank.space, self._filters
        points, sites = len(offsets(len(self._bank.parameters.names))), space.sites
        tiles, members = tile_sizes(sites) if filters.tiled else (1, sites)
        learnt, size = (len(space.variables(np.arange(n))) for n in (filters.sample_size, members))
        numbers = (3 * points + 4) * learnt**2 + (20 + tiles) * members**2
        numbers += filters.sampled * (3 * tiles + 4) * size**2
        targets = 0 if self._outputs.targets is None else len(self._outputs.targets)
        points = 1 if filters.sampled else points
        return 8.0 * numbers + map_footprint(space, members, points, targets)


def _shown(track: Track, verdicts: Verdicts) -> Verdicts:
    """A site's first reading is all that is known of it, so it is shown even if it is not kept."""
    if not (doubted := (verdicts.treatment == IGNORED) & track.heard.new).any():
        return verdicts
    return verdicts._replace(treatment=np.where(doubted, OWN, verdicts.treatment))
