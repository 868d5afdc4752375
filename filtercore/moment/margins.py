"""Each parameter's posterior on its own scale, and the Bayes factor curve of phi."""

import numpy as np
from scipy import special

from filtercore import tuning
from filtercore.engine import Summary
from filtercore.moment.parameters import ParameterSpace
from filtercore.moment.track import Track
from filtercore.numerics.arrays import Floats
from filtercore.numerics.summaries import moments

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()
_EVEN_NODES = np.linspace(-6, 6, 121)
_AXIS = np.array([-tuning.RADIUS, 0, tuning.RADIUS])


class Margins:
    """Summarises the parameters with central intervals of this probability."""

    def __init__(self, parameters: ParameterSpace, interval: float) -> None:
        self._parameters, self.grid = parameters, parameters.candidates["phi"]
        self._ends = np.array([1 - interval, 1 + interval]) / 2
        self._nodes = np.concatenate([special.ndtri(self._ends), _NODES])

    def of(self, track: Track) -> tuple[dict[str, Summary], Floats]:
        """The summaries by name, and the log Bayes factor on the grid, relative to the largest."""
        (centre, axes), parameters = track.design, self._parameters
        means = track.mean
        sds = np.sqrt((axes @ track.posterior.covariance * axes).sum(axis=1))
        fixed = self.grid[0]
        found, curve = {"phi": Summary(fixed, 0 * fixed, fixed, fixed)}, np.zeros(1)
        for name, mean, sd in zip(parameters.names, means, sds, strict=True):
            if name == "phi":
                found[name], curve = self._phi(mean, sd, centre[0] + axes[0, 0] * _AXIS)
            else:
                values = parameters.value(name, mean + sd * self._nodes, track.hyper.unit)
                found[name] = Summary(*moments(values[2:], _WEIGHTS), *values[:2])
        return found, curve

    def _phi(self, mean: float, sd: float, measured: Floats) -> tuple[Summary, Floats]:
        """Phi's coordinate is standard normal beforehand, and has this mean and sd now.

        The likelihood levels off in that coordinate towards the range's ends, which no quadratic
        does. So it is redrawn as one in log phi, through the three places where it was measured.
        """
        grid, nodes = self.grid, mean + sd * _EVEN_NODES
        phi = self._parameters.value("phi", np.concatenate([measured, nodes]), 1.0)
        logs = np.log(np.concatenate([phi, grid]) + (0 if grid[0] else grid[1]))
        heights = (measured**2 - ((measured - mean) / sd) ** 2) / 2
        gaps = np.maximum(logs[1:3] - logs[:2], 1e-12)
        slopes = (heights[1:] - heights[:2]) / gaps
        bend = min((slopes[1] - slopes[0]) / gaps.sum(), 0.0)
        away = logs[3:] - logs[1]
        redrawn = away * (slopes @ gaps[::-1] / gaps.sum() + bend * away)
        log_density, curve = redrawn[: len(nodes)] - nodes**2 / 2, redrawn[len(nodes) :]
        weights = np.exp(log_density - log_density.max())
        weights /= weights.sum()
        ends = np.interp(self._ends, weights.cumsum() - weights / 2, phi[3:])
        return Summary(*moments(phi[3:], weights), *ends), curve - curve.max()
