"""Running counters, turned into counts and exposure."""

from math import fsum

from consumer.pipeline.tally import ClosedPeriod
from schemas.estimate import Counter

Counters = tuple[Counter | None, ...]
"""Each site's last value so far."""


def differenced(period: ClosedPeriod, last: Counters, unit: float) -> tuple[ClosedPeriod, Counters]:
    """Each rise is a count, over the time since the value before; `unit` seconds is exposure 1.

    A fall is a reset to zero. A site's first value only sets where counting starts.
    """
    y, exposure, latest = period.y.copy(), period.exposure.copy(), list(last)
    for site, samples in period.counters.items():
        rises, spans, before = [], [], latest[site]
        for time, value, sensitivity in sorted(samples):
            if before is not None:
                if time == before.time:
                    continue
                rises.append(value - before.value if value >= before.value else value)
                spans.append((time - before.time) / unit * sensitivity)
            before = Counter(float(time), float(value))
        y[site], exposure[site], latest[site] = fsum(rises), fsum(spans), before
    return period._replace(y=y, exposure=exposure), tuple(latest)
