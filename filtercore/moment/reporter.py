"""A track, summarised as an estimate and its diagnostics."""

import numpy as np
from scipy import special

from filtercore.arrays import Floats
from filtercore.engine import Diagnostics, Estimate, Field, Forecast, Period, Summary
from filtercore.families import Gaussian
from filtercore.kriging import Kriging
from filtercore.mixture import field_of
from filtercore.model import Model, Outputs
from filtercore.moment import prediction
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.track import Track
from filtercore.summaries import moments, split

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()
# The parameters that both engines have. The rest go in the diagnostics.
_SHARED = ("alpha", "sigma2", "phi", "nugget", "smoothness")


class Reporter:
    """Reports what `outputs` asks for."""

    def __init__(self, model: Model, outputs: Outputs, bank: Bank) -> None:
        self._outputs, self._bank, self._period_days = outputs, bank, model.period_days
        targets = outputs.targets
        self._kriging = None if targets is None else Kriging(model, bank.correlation, targets)
        end = special.ndtri((1 + outputs.interval) / 2)
        self._nodes = np.concatenate([[-end, end], _NODES])
        self._grid = bank.parameters.candidates["phi"]
        # The grid's ends are infinitely far out, so each stands for the middle of its half cell.
        last = len(self._grid) - 1
        self._grid_coordinates = special.ndtri(
            np.clip(np.arange(last + 1), 0.25, last - 0.25) / last if last else [0.5]
        )

    def report(
        self, track: Track, dynamics: Dynamics, period: Period, forecast: Forecast | None
    ) -> tuple[Estimate, Diagnostics]:
        """After `period`, the last that the track has taken."""
        bank, outputs, (centre, axes) = self._bank, self._outputs, track.stencil
        means = centre + axes @ track.posterior.mean
        sds = np.sqrt((axes @ track.posterior.covariance * axes).sum(axis=1))
        found = self._parameters(means, sds, track.origin.unit)
        curve = self._log_bayes_factor(means[0], sds[0])
        beta = field_of(prediction.coefficients(bank, track), Gaussian(), outputs.interval, None)
        estimate = Estimate(
            parameters={name: found.pop(name) for name in _SHARED if name in found},
            phi_estimate=float(self._grid[curve.argmax()]),
            beta=dict(zip(bank.layout.design.names, split(beta.state), strict=True)),
            sites=self._sites(track, dynamics, period, 0),
            forecast=forecast,
            ahead={h: self._sites(track, dynamics, period, h) for h in outputs.horizons},
            map=self._map(track, dynamics, period),
        )
        figures = {name: float(summary.mean) for name, summary in found.items()}
        figures |= {"misfit": track.posterior.misfit(), "moves": float(track.counts.moves)}
        return estimate, Diagnostics(
            figures=figures,
            phi_grid=self._grid,
            log_bayes_factor=curve,
            warnings=self._warnings(curve),
        )

    def _parameters(self, means: Floats, sds: Floats, unit: float) -> dict[str, Summary]:
        parameters, fixed = self._bank.parameters, self._grid[0]
        found = {"phi": Summary(fixed, 0 * fixed, fixed, fixed)}
        for name, mean, sd in zip(parameters.names, means, sds, strict=True):
            values = parameters.value(name, mean + sd * self._nodes, unit)
            found[name] = Summary(*moments(values[2:], _WEIGHTS), *values[:2])
        return found

    def _log_bayes_factor(self, mean: float, sd: float) -> Floats:
        """Phi's coordinate, the first, is normal: standard beforehand, and like this now."""
        u = self._grid_coordinates
        curve: Floats = (u**2 - ((u - mean) / min(sd, 1)) ** 2) / 2
        return np.asarray(curve - curve.max())

    def _warnings(self, curve: Floats) -> dict[str, str]:
        best = int(curve.argmax())
        # Phi cannot go below 0, and a curve that is still flat peaks anywhere.
        if np.exp(curve).mean() < 0.25 and best in (0, len(curve) - 1) and self._grid[best] > 0:
            edge = f"The best phi, {self._grid[best]:g}, is at the edge of its grid"
            return {"phi_at_edge": f"{edge}; widen model.range."}
        return {}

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
        mixture = prediction.elsewhere(self._bank, track, dynamics, kriging, covariates)
        return field_of(mixture, self._bank.family, outputs.interval, outputs.target_threshold)
