"""A track, summarised as an estimate and its diagnostics."""

import numpy as np

from filtercore import tuning
from filtercore.engine import Diagnostics, Estimate, Field, Forecast, Period
from filtercore.model import Model, Outputs
from filtercore.model.families import Gaussian
from filtercore.model.space import phi_at_edge
from filtercore.moment.bank import Bank
from filtercore.moment.belief import Belief
from filtercore.moment.maps import Mapper
from filtercore.moment.margins import Margins
from filtercore.moment.track import Track
from filtercore.moment.triangle import diagonal
from filtercore.numerics.arrays import Floats
from filtercore.numerics.summaries import split
from filtercore.predict.mixture import Mixture, field_of

# The parameters that both engines have. The rest go in the diagnostics.
_SHARED = ("alpha", "sigma2", "phi", "nugget", "smoothness")
_SLOW = 'With so many sites the whole filter is slow; set filter.approximation = "local".'


class Reporter:
    """Reports what `outputs` asks for."""

    def __init__(self, model: Model, outputs: Outputs, bank: Bank) -> None:
        self._outputs, self._bank, self._period_days = outputs, bank, model.period_days
        targets = outputs.targets
        self._mapper = None if targets is None else Mapper(model, targets)
        self._margins = Margins(bank.parameters, outputs.interval)

    def report(
        self, track: Track, belief: Belief, period: Period, forecast: Forecast | None
    ) -> tuple[Estimate, Diagnostics]:
        """After `period`, the last that the belief has taken."""
        bank, outputs, grid = self._bank, self._outputs, self._margins.grid
        found, curve = self._margins.of(track)
        (mean, covariance, _), tiles = belief.gaussians, belief.tiling.tiles
        part = np.arange(bank.space.beta.start, bank.space.beta.stop)
        mixture = belief.blended(mean[:, part], diagonal(covariance, tiles[0].located(part)))
        beta = field_of(mixture, Gaussian(), outputs.interval, None)
        now = self._at_sites(belief, period, 0)
        ahead = {h: self._at_sites(belief, period, h) for h in outputs.horizons}
        heard = track.heard
        mapped = self._mapper.field(belief, period, now, heard) if self._mapper else None
        if period.offset is not None:
            now = now._replace(means=now.means + period.offset[:, None])
        estimate = Estimate(
            parameters={name: found.pop(name) for name in _SHARED if name in found},
            phi_estimate=float(grid[curve.argmax()]),
            beta=dict(zip(bank.space.covariates.names, split(beta.state), strict=True)),
            sites=self._field(now, outputs.thresholds),
            forecast=forecast,
            ahead={h: self._field(later, outputs.thresholds) for h, later in ahead.items()},
            map=mapped and self._field(mapped, outputs.target_threshold),
        )
        # Medians: the mean of a variance that is hardly known can be a thousand times too large.
        medians = bank.parameters.values(track.mean[None], track.hyper.unit)
        figures = {name: float(medians[name][0]) for name in found}
        if bank.robust:
            figures["stretch"] = float(np.exp(track.inflation.log_factor))
        figures |= {"misfit": track.posterior.misfit(), "moves": float(track.counts.moves)}
        warnings = phi_at_edge(grid, curve)
        if len(tiles) == 1 and bank.space.sites > tuning.MOST_SITES_UNTILED:
            warnings["slow_filter"] = _SLOW
        return estimate, Diagnostics(
            figures=figures,
            phi_grid=grid,
            log_bayes_factor=curve,
            warnings=warnings,
        )

    def _at_sites(self, belief: Belief, period: Period, periods: int) -> Mixture:
        step, day = belief.steps - 1 + periods, period.day + periods * self._period_days
        loading = self._bank.space.loading(step, day, period.varying)
        return belief.blended(*belief.at_points(loading, periods))

    def _field(self, mixture: Mixture, thresholds: Floats | float | None) -> Field:
        return field_of(mixture, self._bank.family, self._outputs.interval, thresholds)
