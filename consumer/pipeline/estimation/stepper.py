"""The filter for one list of sites: a period's sums in, its estimate, map and alerts out."""

from dataclasses import replace
from functools import cached_property
from math import isnan
from typing import Protocol

import numpy as np
from msgspec import structs

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher, with_alerts
from consumer.pipeline.estimation import messages
from consumer.pipeline.estimation.advice import cycle_of, misfit_warnings
from consumer.pipeline.estimation.exposures import Exposures
from consumer.pipeline.estimation.maps import map_message
from consumer.pipeline.estimation.memory import Memory
from consumer.pipeline.estimation.model import (
    blaming,
    engine_of,
    model_of,
    outputs_of,
)
from consumer.pipeline.estimation.output import Output
from consumer.pipeline.provisional import Looker
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod, Look
from consumer.pipeline.windows.looks import Looks
from filtercore import engine
from filtercore.adoption import adopted_misfit, adopted_outliers, gathered
from filtercore.detection.detector import adopted
from filtercore.detection.outliers import saturated
from filtercore.model.families import FAMILIES
from filtercore.numerics.arrays import Floats, Integers
from filtercore.scoring.misfit import Misfit
from filtercore.scoring.scores import Scores
from schemas.errors import UserError
from schemas.messages.estimate import BayesFactor, Diagnostics, Estimate, SiteEstimate
from schemas.network import Network

_NONE = engine.Diagnostics(figures={}, phi_grid=np.empty(0), log_bayes_factor=np.empty(0))
"""The engine's diagnostics in a look, from which it learns nothing."""


class Steps(Protocol):
    """What an estimator needs of a network's filter, whether or not the sites may change."""

    targets: int
    """How many points a map has."""

    def start(self) -> Memory: ...

    def step(
        self, memory: Memory, period: ClosedPeriod, mapped: bool = True
    ) -> tuple[Memory, Output]: ...

    def look(self, memory: Memory, look: Look) -> Output: ...

    def refit(self, memory: Memory, published: Estimate) -> Memory: ...


class Stepper:
    """Follows `Steps`. It holds constants only: what changes is in a `Memory`."""

    def __init__(self, network: Network, span: tuple[float, float] | None = None) -> None:
        self._network, self._settings = network, network.settings
        self._counting = FAMILIES[network.settings.model.family].discrete
        self._calendar = Calendar(network.settings.window)
        self._looks = Looks(network.settings.window, self._calendar)
        self._exposures = Exposures(network.settings)
        self._outputs, self._model = outputs_of(network), model_of(network, span)
        self._engine = engine_of(network, self._outputs, self._model)
        self._watcher = Watcher(network)
        self._looker = Looker(network, self._watcher)
        self.targets = len(self._outputs.targets or ())

    @cached_property
    def _mapless(self) -> engine.Engine:
        """The same filter, for the steps whose maps are not published."""
        if not self.targets:
            return self._engine
        return engine_of(self._network, replace(self._outputs, targets=None), self._model)

    def start(self) -> Memory:
        """The memory before the first period."""
        sites, covariates = len(self._network.sites.ids), len(self._settings.model.varying)
        unknown = np.full((sites, covariates), np.nan)
        return Memory(0, self._engine.start(), unknown, (None,) * sites, Scores(), AlertState())

    def adopt(self, before: "Stepper", memory: Memory, rows: Integers) -> Memory:
        """Another list of sites' memory for this one. `rows` are the old rows, or -1 where new."""
        with blaming(self._network):
            state = self._engine.adopt(before._engine, memory.state, rows)
        return memory._replace(
            state=state,
            varying=gathered(memory.varying, rows, np.nan, axis=0),
            counters=tuple(None if row < 0 else memory.counters[row] for row in rows.tolist()),
            alerts=memory.alerts.adopt(rows),
            profile=adopted(memory.profile, rows),
            misfit=memory.misfit and adopted_misfit(memory.misfit, rows),
            outliers=adopted_outliers(memory.outliers, rows),
        )

    def step(
        self, memory: Memory, period: ClosedPeriod, mapped: bool = True
    ) -> tuple[Memory, Output]:
        """Filter the next period."""
        memory, period = self._measured(memory, period, self._calendar.start(period.number + 1))
        after, found, diagnostics = self._filter(memory, period, mapped)
        estimate = self._estimate(memory.step, after, period, found, diagnostics)
        alerts, events = self._watcher.step(memory.alerts, estimate)
        estimate = with_alerts(estimate, alerts)
        after = after._replace(profile=self._looker.learn(memory.profile, period, estimate, alerts))
        maps = self._settings.maps
        field_map = found.map and map_message(found.map, estimate, self._outputs, maps)
        return after._replace(alerts=alerts), Output(self._network, estimate, field_map, events)

    def look(self, memory: Memory, look: Look) -> Output:
        """Estimate the next period from a part of it."""
        memory, period = self._measured(memory, look.period, look.as_of)
        memory, data = self._data(memory, period)

        def message(found: engine.Estimate) -> Estimate:
            # The sums by slot are for a refit, which needs no looks.
            sums = period._replace(slots=None)
            estimate = self._estimate(memory.step, memory, sums, found, _NONE)
            return structs.replace(estimate, as_of=self._calendar.stamp(look.as_of))

        with blaming(self._network):
            estimate, events = self._looker.look(self._mapless, memory, period, data, message)
        return Output(self._network, estimate, alerts=events)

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
            below=np.array([bool(site and site.below) for site in sites]),
            readings=published.diagnostics.readings,
            slots=self._published_slots(sites, self._looks.slots_before(number, end)),
        )
        counters = tuple(site.counter if site else None for site in sites)
        memory = memory._replace(step=published.step, counters=counters)
        after, found, diagnostics = self._filter(memory, period, mapped=False)
        refitted = self._estimate(published.step, after, period, found, diagnostics)
        alerts = self._watcher.retrace(memory.alerts, published, refitted)
        profile = self._looker.learn(memory.profile, period, refitted, alerts)
        return after._replace(alerts=alerts, profile=profile)

    def _published_slots(self, sites: list[SiteEstimate | None], count: int) -> Floats | None:
        """None if the period was empty, or was cut by another `window.provisional`."""
        within = {row: site.within for row, site in enumerate(sites) if site and site.within}
        if self._looks.cut is None or {len(y) for y, _ in within.values()} != {count}:
            return None
        slots = np.zeros((2, count, len(sites)))
        slots[:, :, list(within)] = np.array(list(within.values())).transpose(1, 2, 0)
        return slots

    def _measured(
        self, memory: Memory, period: ClosedPeriod, end: float
    ) -> tuple[Memory, ClosedPeriod]:
        """The period up to `end` as counts and exposure, and the memory with its counters."""
        given, sites = self._settings.input, self._network.sites
        if period.counters:
            period, counters = self._exposures.of_counters(period, memory.counters)
            memory = memory._replace(counters=counters)
        elif given.kind == "event":
            column = given.sensitivity
            sensitivity = sites.columns.numbers(column) if column else np.ones(len(sites.ids))
            period = self._exposures.of_events(period, sensitivity, end)
        return memory, period

    def _data(self, memory: Memory, period: ClosedPeriod) -> tuple[Memory, engine.Period]:
        """The period as the engine takes it, and the memory with its covariates."""
        varying = np.where(np.isnan(period.varying), memory.varying, period.varying)
        day, filled = self._calendar.day(period.number), _filled(varying) if varying.size else None
        return memory._replace(varying=varying), engine.Period(
            period.y, period.exposure, day, filled, below=period.below
        )

    def _filter(
        self, memory: Memory, period: ClosedPeriod, mapped: bool
    ) -> tuple[Memory, engine.Estimate, engine.Diagnostics]:
        memory, data = self._data(memory, period)
        with blaming(self._network):
            step = (self._engine if mapped else self._mapless).step
            state, found, diagnostics = step(memory.state, saturated(self._model, data))
        interval = self._settings.estimates.interval
        misfit = memory.misfit or Misfit.start(len(period.y), cycle_of(self._settings))
        after = memory._replace(
            step=memory.step + 1,
            state=state,
            scores=memory.scores.including(found.forecast, interval),
            misfit=misfit.including(data, found.forecast, interval, self._counting),
            outliers=memory.outliers.including(self._model, data, found),
        )
        return after, found, diagnostics

    def _estimate(
        self,
        step: int,
        after: Memory,
        period: ClosedPeriod,
        found: engine.Estimate,
        diagnostics: engine.Diagnostics,
    ) -> Estimate:
        start, end = (self._calendar.start(period.number + edge) for edge in (0, 1))
        return Estimate(
            network=self._network.name,
            step=step,
            start=self._calendar.stamp(start),
            end=self._calendar.stamp(end),
            interval=self._settings.estimates.interval,
            parameters=messages.parameters(found),
            sites=self._sites(after, period, found),
            diagnostics=self._diagnostics(after, period, diagnostics),
        )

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
            {name: x for name, x in zip(names, row, strict=True) if not isnan(x)}
            for row in (after.varying.tolist() if names else ())
        ]
        within = None if period.slots is None else period.slots.transpose(2, 0, 1).tolist()
        return [
            SiteEstimate(
                site=name,
                y=y[site] if exposure[site] else None,
                exposure=exposure[site],
                below=period.below is not None and bool(period.below[site]),
                state=state[site],
                rate=rate[site],
                forecast=forecast[site],
                exceedance=exceedance[site],
                ahead=ahead[site],
                varying=(varying and varying[site]) or None,
                counter=after.counters[site],
                within=tuple(within[site]) if within and exposure[site] else None,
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
