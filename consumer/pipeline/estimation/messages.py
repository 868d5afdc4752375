"""An engine's arrays, as the messages that are published."""

from math import isnan

import numpy as np

from filtercore import engine
from filtercore.numerics.arrays import Floats
from schemas.messages.estimate import Forecast, Outlook, Parameters, RangeSummary, Summary

# A vague posterior can overflow a rate, and JSON has no infinity. This fits a 32-bit float too.
LARGEST = 1e38


def finite(values: Floats) -> Floats:
    """Values that are fit to publish. A NaN is the filter's failure, and is never hidden."""
    if np.isnan(values).any():
        raise FloatingPointError("the filter produced NaN")
    return np.clip(values, -LARGEST, LARGEST)


def summaries(summary: engine.Summary) -> list[Summary]:
    """One message for each element."""
    # By columns, since a list for each row would keep the garbage collector busy.
    return list(map(Summary, *finite(np.vstack(summary)).tolist()))


def parameters(estimate: engine.Estimate) -> Parameters:
    """The parameters' part of an estimate."""
    found = {name: summaries(summary)[0] for name, summary in estimate.parameters.items()}
    phi = found.pop("phi")
    beta = np.array(list(estimate.beta.values())).reshape(-1, 4)
    return Parameters(
        phi=RangeSummary(phi.mean, phi.sd, phi.lower, phi.upper, float(estimate.phi_estimate)),
        beta=dict(zip(estimate.beta, summaries(engine.Summary(*beta.T)), strict=True)),
        **found,
    )


def forecasts(forecast: engine.Forecast | None, exposure: Floats) -> list[Forecast | None]:
    """Each site's forecast; None where it is silent."""
    if forecast is None:
        return [None] * len(exposure)
    found = map(Forecast, *finite(np.where(exposure, forecast, 0)).tolist())
    return [each if seen else None for each, seen in zip(found, exposure.tolist(), strict=True)]


def exceedances(field: engine.Field) -> list[float | None]:
    """Each site's probability of exceeding its threshold; None where it has none."""
    if field.exceedance is None:
        return [None] * len(field.rate.mean)
    return [None if isnan(p) else p for p in field.exceedance.clip(0, 1).tolist()]


def outlooks(estimate: engine.Estimate) -> list[tuple[Outlook, ...]]:
    """Each site's rate at every horizon."""
    by_horizon = [
        [
            Outlook(periods, rate, exceedance)
            for rate, exceedance in zip(summaries(field.rate), exceedances(field), strict=True)
        ]
        for periods, field in estimate.ahead.items()
    ]
    return list(zip(*by_horizon, strict=True)) or [()] * len(estimate.sites.rate.mean)
