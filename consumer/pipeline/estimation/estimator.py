"""Closed periods in; the messages to publish out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher
from consumer.pipeline.estimation import memory as stored
from consumer.pipeline.estimation import messages
from consumer.pipeline.estimation.advice import cycle_of, misfit_warnings
from consumer.pipeline.estimation.counters import differenced
from consumer.pipeline.estimation.maps import map_message
from consumer.pipeline.estimation.memory import Memory
from consumer.pipeline.estimation.model import (
    blaming,
    engine_of,
    fingerprint_of,
    model_of,
    outputs_of,
)
from consumer.pipeline.estimation.sizes import largest_messages
from consumer.pipeline.windows.aggregate import ClosedPeriod
from consumer.pipeline.windows.calendar import Calendar
from filtercore import engine
from filtercore.detection.outliers import saturated
from filtercore.model.families import FAMILIES
from filtercore.numerics.arrays import Floats
from filtercore.scoring.misfit import Misfit
from filtercore.scoring.scores import Scores
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.messages.codec import encode
from schemas.messages.estimate import BayesFactor, Diagnostics, Estimate, SiteEstimate
from schemas.messages.maps import FieldMap
from schemas.network import Network

__all__ = ["Estimator", "Memory", "Message", "Output"]


class Message(NamedTuple):
    """A record to publish."""

    topic: str
    key: bytes
    value: bytes


@dataclass(frozen=True)
class Output:
    """What one period gives rise to."""

    network: Network
    estimate: Estimate
    map: FieldMap | None = None
    alerts: tuple[Alert, ...] = ()

    def messages(self) -> list[Message]:
        """The records to publish, all in one transaction."""
        topics, encoding = self.network.topics, self.network.settings.estimates.encoding
        key = f"{self.network.name}/{self.estimate.start.isoformat()}".encode()
        found: list[tuple[str, bytes, Struct | None]]
        found = [(topics.estimates, key, self.estimate), (topics.maps, key, self.map)]
        found += [(topics.alerts, alert.id.encode(), alert) for alert in self.alerts]
        return [Message(topic, key, encode(body, encoding)) for topic, key, body in found if body]


class Estimator:
    """Runs one network's filter. It holds constants only: what changes is in a `Memory`."""

    dump = staticmethod(stored.dump)
    load = staticmethod(stored.load)

    def __init__(self, network: Network) -> None:
        self._network, self._settings = network, network.settings
        self._counting = FAMILIES[network.settings.model.family].discrete
        self._calendar = Calendar(network.settings.window)
        self._outputs = outputs_of(network)
        self._engine = engine_of(network, self._outputs)
        self._model = model_of(network)
        self._watcher = Watcher(network)
        self.fingerprint = fingerprint_of(network)

    def start(self) -> Memory:
        """The memory before the first period."""
        sites, covariates = len(self._network.sites.ids), len(self._settings.model.varying)
        unknown = np.full((sites, covariates), np.nan)
        return Memory(0, self._engine.start(), unknown, (None,) * sites, Scores(), AlertState())

    def step(self, memory: Memory, period: ClosedPeriod) -> tuple[Memory, Output]:
        """Filter the next period."""
        if period.counters:
            unit = seconds(self._settings.input.exposure_unit)
            period, counters = differenced(period, memory.counters, unit)
            memory = memory._replace(counters=counters)
        after, found, diagnostics = self._filter(memory, period)
        start, end = (self._calendar.start(period.number + edge) for edge in (0, 1))
        estimate = Estimate(
            network=self._network.name,
            step=memory.step,
            start=self._calendar.stamp(start),
            end=self._calendar.stamp(end),
            interval=self._settings.estimates.interval,
            parameters=messages.parameters(found),
            sites=self._sites(after, period, found),
            diagnostics=self._diagnostics(after, period, diagnostics),
        )
        alerts, events = self._watcher.step(memory.alerts, estimate)
        if is_open := alerts.by_site():
            sites = [structs.replace(s, alerts=is_open.get(s.site)) for s in estimate.sites]
            estimate = structs.replace(estimate, sites=sites)
        maps = self._settings.maps
        field_map = found.map and map_message(found.map, estimate, self._outputs, maps)
        return after._replace(alerts=alerts), Output(self._network, estimate, field_map, events)

    def refit(self, memory: Memory, published: Estimate) -> Memory:
        """Filter a published period again. A site that it lacks was silent."""
        start, end = published.start.timestamp(), published.end.timestamp()
        number = self._calendar.index(start)
        if (start, end) != (self._calendar.start(number), self._calendar.start(number + 1)):
            raise UserError(
                f"{self._network.path}: window.period and window.timezone do not give the "
                f"published period {published.start.isoformat()} to {published.end.isoformat()}; "
                "restore them, or start a network with a new name"
            )
        by_id = {site.site: site for site in published.sites}
        sites = [by_id.get(site) for site in self._network.sites.ids]
        names = self._settings.model.varying
        carried = [(site and site.varying) or {} for site in sites]
        period = ClosedPeriod(
            number,
            y=np.array([(site and site.y) or 0 for site in sites], dtype=float),
            exposure=np.array([site.exposure if site else 0 for site in sites], dtype=float),
            varying=np.array([[values.get(name, np.nan) for name in names] for values in carried]),
            counters={},
            readings=published.diagnostics.readings,
        )
        counters = tuple(site.counter if site else None for site in sites)
        alerts = self._watcher.retrace(memory.alerts, published)
        memory = memory._replace(step=published.step, counters=counters, alerts=alerts)
        return self._filter(memory, period)[0]

    def largest_message(self) -> dict[str, int]:
        """For each topic that is published to, a bound on a message's size in bytes."""
        targets = self._outputs.targets
        return largest_messages(self._network, 0 if targets is None else len(targets))

    def _filter(
        self, memory: Memory, period: ClosedPeriod
    ) -> tuple[Memory, engine.Estimate, engine.Diagnostics]:
        varying = np.where(np.isnan(period.varying), memory.varying, period.varying)
        data = engine.Period(
            period.y,
            period.exposure,
            self._calendar.day(period.number),
            _filled(varying) if varying.size else None,
        )
        with blaming(self._network):
            bounded = saturated(self._model, data)
            state, found, diagnostics = self._engine.step(memory.state, bounded)
        interval = self._settings.estimates.interval
        misfit = memory.misfit or Misfit.start(len(period.y), cycle_of(self._settings))
        after = memory._replace(
            step=memory.step + 1,
            state=state,
            varying=varying,
            scores=memory.scores.including(found.forecast, interval),
            misfit=misfit.including(data, found.forecast, interval, self._counting),
            outliers=memory.outliers.including(self._model, data, found),
        )
        return after, found, diagnostics

    def _sites(
        self, after: Memory, period: ClosedPeriod, found: engine.Estimate
    ) -> list[SiteEstimate]:
        names = self._settings.model.varying
        y, exposure = period.y.tolist(), period.exposure.tolist()
        if self._counting:
            y = [int(count) if count.is_integer() and count < 2**63 else count for count in y]
        state, rate = messages.summaries(found.sites.state), messages.summaries(found.sites.rate)
        forecast = messages.forecasts(found.forecast, period.exposure)
        exceedance, ahead = messages.exceedances(found.sites), messages.outlooks(found)
        # What the site reported, rather than what was filled in, so that a refit fills alike.
        varying = [
            {name: x for name, x in zip(names, row, strict=True) if not np.isnan(x)}
            for row in after.varying.tolist()
        ]
        return [
            SiteEstimate(
                site=name,
                y=y[site] if exposure[site] else None,
                exposure=exposure[site],
                state=state[site],
                rate=rate[site],
                forecast=forecast[site],
                exceedance=exceedance[site],
                ahead=ahead[site],
                varying=varying[site] or None,
                counter=after.counters[site],
            )
            for site, name in enumerate(self._network.sites.ids)
        ]

    def _diagnostics(
        self, after: Memory, period: ClosedPeriod, diagnostics: engine.Diagnostics
    ) -> Diagnostics:
        figures = messages.finite(np.array(list(diagnostics.figures.values()), dtype=float))
        return Diagnostics(
            engine=self._settings.filter.engine,
            readings=period.readings,
            sites_reporting=int(np.count_nonzero(period.exposure)),
            log_score=after.scores.log_score,
            coverage=after.scores.coverage,
            figures=dict(zip(diagnostics.figures, figures.tolist(), strict=True)),
            bayes_factor=BayesFactor(
                diagnostics.phi_grid.tolist(),
                messages.finite(diagnostics.log_bayes_factor).round(4).tolist(),
            ),
            warnings={
                **diagnostics.warnings,
                **after.outliers.warnings(self._network.sites.ids),
                **(misfit_warnings(after.misfit, self._settings) if after.misfit else {}),
            },
        )


def _filled(varying: Floats) -> Floats:
    """A site that has never had a value takes the mean of those that have, or else 0."""
    known = ~np.isnan(varying)
    means = np.nansum(varying, axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, varying, means)
