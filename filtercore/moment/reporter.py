"""A track, summarised as an estimate and its diagnostics."""

import numpy as np

from filtercore.arrays import Floats
from filtercore.engine import Diagnostics, Estimate, Field, Forecast, Period
from filtercore.families import Gaussian
from filtercore.kriging import Kriging
from filtercore.mixture import field_of
from filtercore.model import Model, Outputs
from filtercore.moment import prediction
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.maps import elsewhere
from filtercore.moment.margins import Margins
from filtercore.moment.track import Track
from filtercore.summaries import split

# The parameters that both engines have. The rest go in the diagnostics.
_SHARED = ("alpha", "sigma2", "phi", "nugget", "smoothness")


class Reporter:
    """Reports what `outputs` asks for."""

    def __init__(self, model: Model, outputs: Outputs, bank: Bank) -> None:
        self._outputs, self._bank, self._period_days = outputs, bank, model.period_days
        targets = outputs.targets
        self._kriging = None if targets is None else Kriging(model, bank.correlation, targets)
        self._margins = Margins(bank.parameters, outputs.interval)

    def report(
        self, track: Track, dynamics: Dynamics, period: Period, forecast: Forecast | None
    ) -> tuple[Estimate, Diagnostics]:
        """After `period`, the last that the track has taken."""
        bank, outputs, grid = self._bank, self._outputs, self._margins.grid
        found, curve = self._margins.of(track)
        beta = field_of(prediction.coefficients(bank, track), Gaussian(), outputs.interval, None)
        estimate = Estimate(
            parameters={name: found.pop(name) for name in _SHARED if name in found},
            phi_estimate=float(grid[curve.argmax()]),
            beta=dict(zip(bank.layout.design.names, split(beta.state), strict=True)),
            sites=self._sites(track, dynamics, period, 0),
            forecast=forecast,
            ahead={h: self._sites(track, dynamics, period, h) for h in outputs.horizons},
            map=self._map(track, dynamics, period),
        )
        figures = {name: float(summary.mean) for name, summary in found.items()}
        if bank.robust:
            figures["stretch"] = float(np.exp(track.calibration.log_stretch))
        figures |= {"misfit": track.posterior.misfit(), "moves": float(track.counts.moves)}
        return estimate, Diagnostics(
            figures=figures,
            phi_grid=grid,
            log_bayes_factor=curve,
            warnings=_warnings(grid, curve),
        )

    def _sites(self, track: Track, dynamics: Dynamics, period: Period, periods: int) -> Field:
        step, day = track.counts.steps - 1 + periods, period.day + periods * self._period_days
        predictor = self._bank.layout.predictor(step, day, period.varying)
        mixture = prediction.at_sites(track, dynamics, predictor, periods)
        outputs = self._outputs
        return field_of(mixture, self._bank.family, outputs.interval, outputs.thresholds)

    def _map(self, track: Track, dynamics: Dynamics, period: Period) -> Field | None:
        if (kriging := self._kriging) is None:
            return None
        covariates, outputs = kriging.covariates(track.counts.steps - 1, period), self._outputs
        mixture = elsewhere(self._bank, track, dynamics, kriging, covariates)
        return field_of(mixture, self._bank.family, outputs.interval, outputs.target_threshold)


def _warnings(grid: Floats, curve: Floats) -> dict[str, str]:
    best = int(curve.argmax())
    # Phi cannot go below 0, and a curve that is still flat peaks anywhere.
    if np.exp(curve).mean() < 0.25 and best in (0, len(grid) - 1) and grid[best] > 0:
        edge = f"The best phi, {grid[best]:.3g}, is at the edge of its grid"
        return {"phi_at_edge": f"{edge}; widen model.range."}
    return {}
