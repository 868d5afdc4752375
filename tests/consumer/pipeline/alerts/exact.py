"""Estimates whose forecasts are exact, so that the watcher is tested by itself."""

import numpy as np
from scipy import stats

from schemas.messages.estimate import Estimate, Forecast, Parameters, SiteEstimate, Summary
from tests.consumer.pipeline.windows.feed import at

NAN, DAY = np.nan, at("2026-01-02T00:00:00") - at("2026-01-01T00:00:00")
NOTHING = Summary(0, 0, 0, 0)
NINE = "site,x,y,name\n" + "".join(f"s{i},{i % 3},{i // 3},Pier {{{i}}}\n" for i in range(9))


def estimates(counts, means, exceedance=None, exposure=1, least_p=0):
    """Estimates in which the counts were forecast as Poisson with these means."""
    poisson = stats.poisson(np.broadcast_to(means, counts.shape))
    parts = [poisson.mean(), poisson.ppf(0.05), poisson.ppf(0.95), poisson.logpmf(counts)]
    forecasts = np.stack(
        [*parts, *np.maximum([poisson.cdf(counts), poisson.sf(counts - 1)], least_p)], axis=-1
    ).tolist()
    for step, row in enumerate(counts.tolist()):
        sites = []
        for site, (y, forecast) in enumerate(zip(row, forecasts[step], strict=True)):
            rate = Summary(forecast[0] / exposure, 0, 0, 0)
            data = (
                (None, 0, rate, rate, None)
                if np.isnan(y)
                else (y, exposure, rate, rate, Forecast(*forecast))
            )
            above = None if exceedance is None else exceedance[step] * (site == 0)
            sites.append(SiteEstimate(f"s{site}", *data, above))
        start = at("2026-01-01T00:00:00") + step * DAY
        yield Estimate(
            network="test",
            step=step,
            start=start,
            end=start + DAY,
            interval=0.9,
            parameters=Parameters(NOTHING, NOTHING, {}, None),
            sites=sites,
            diagnostics=None,
        )


def steady(periods, level=100.0):
    return np.full((periods, 9), level)


def outline(alerts):
    return [(alert.step, alert.event, alert.kind, alert.site) for alert in alerts]
