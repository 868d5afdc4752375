"""Closed periods from arrays, and an estimator run over them."""

import numpy as np

from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.aggregate import ClosedPeriod

FIRST = 20_500


def periods_of(counts, exposure=1.0, varying=None):
    """A period for each row of `counts`, in which NaN is a silent site."""
    counts = np.array(counts, dtype=float)
    varying = np.empty((*counts.shape, 0)) if varying is None else np.array(varying, dtype=float)
    return [
        ClosedPeriod(FIRST + step, np.nan_to_num(y), exposure * ~np.isnan(y), values, {}, len(y))
        for step, (y, values) in enumerate(zip(counts, varying, strict=True))
    ]


def table_of(counts, exposure=1, sites="abc"):
    """The same as CSV, with a day for each row from Sunday 2026-03-01."""
    rows = [
        f"{site},{np.datetime64('2026-03-01') + step},{y},{exposure}\n"
        for step, row in enumerate(np.asarray(counts).tolist())
        for site, y in zip(sites, row, strict=True)
    ]
    return "site,time,value,exposure\n" + "".join(rows)


def run(network, periods, memory=None):
    """The last memory, and every output."""
    estimator, outputs = Estimator(network), []
    memory = memory or estimator.start()
    for period in periods:
        memory, output = estimator.step(memory, period)
        outputs.append(output)
    return memory, outputs


def published(outputs):
    return [message for output in outputs for message in output.messages()]


def events(outputs, *kinds):
    return [
        (alert.step, alert.event, alert.kind, alert.site)
        for output in outputs
        for alert in output.alerts
        if not kinds or alert.kind in kinds
    ]
