"""Steps for a network whose sites change: each period is filtered with the sites that it has."""

from dataclasses import replace
from math import inf

import numpy as np
from msgspec import structs

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.estimation.exposures import Exposures
from consumer.pipeline.estimation.memory import Memory
from consumer.pipeline.estimation.output import Output
from consumer.pipeline.estimation.roster import Registrar, Roster, last_time
from consumer.pipeline.estimation.stepper import Stepper
from consumer.pipeline.windows.admission import Admitted
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod, Look
from filtercore.adoption import gathered
from filtercore.scoring.scores import Scores
from schemas.errors import UserError
from schemas.messages.estimate import Estimate
from schemas.network import Network

# The sites of the last closed period, and those of a look at the next.
_STEPPERS_KEPT = 2


class Regrouper:
    """Follows `Steps`, with a `Stepper` for each list of sites. The latest are kept."""

    def __init__(self, network: Network) -> None:
        self._registrar, self._exposures = Registrar(network), Exposures(network.settings)
        self._calendar = Calendar(network.settings.window)
        self._steppers: list[tuple[object, Stepper]] = []
        # A mistake in the model must show now, and not when the first site joins.
        self.targets = self._stepper(self._registrar.example()).targets
        if network.memory_limit is not None:
            most = network.settings.most_sites(len(network.sites.ids))
            try:
                Stepper(self._registrar.network(self._registrar.example(most)))
            except UserError as error:
                fix = f"or lower discovery.max_sites, which is {most:,}"
                raise UserError(f"{error}; {fix}") from None

    def start(self) -> Memory:
        return Memory(0, {}, np.empty((0, 0)), (), Scores(), AlertState())

    def step(
        self, memory: Memory, period: ClosedPeriod, mapped: bool = True
    ) -> tuple[Memory, Output]:
        stepper, memory, period = self._prepared(memory, period, is_closed=True)
        after, output = stepper.step(memory, period, mapped)
        estimate = structs.replace(self._placed(after, output), devices=after.devices or None)
        roster = self._registrar.after(after.roster, estimate)
        return after._replace(roster=roster), replace(output, estimate=estimate)

    def look(self, memory: Memory, look: Look) -> Output:
        stepper, memory, period = self._prepared(memory, look.period, is_closed=False)
        output = stepper.look(memory, look._replace(period=period))
        return replace(output, estimate=self._placed(memory, output))

    def refit(self, memory: Memory, published: Estimate) -> Memory:
        roster = self._registrar.published(memory.roster, published)
        stepper, memory = self._regrouped(memory, roster)
        roster, devices = self._registrar.after(roster, published), published.devices or {}
        return stepper.refit(memory, published)._replace(roster=roster, devices=devices)

    def admitted(
        self, memory: Memory, next_period: int | None
    ) -> tuple[dict[str, Admitted], dict[str, Admitted]]:
        """The sites and devices of the published periods, for an intake that has been rebuilt."""
        first, index = (next_period or 0) - memory.step, self._calendar.index
        members = memory.roster.members.items()
        sites = {
            s: Admitted(first + m.heard, m.place) for s, m in members if m.origin == "discovered"
        }
        return sites, {d: Admitted(index(last_time(c)), None) for d, c in memory.devices.items()}

    def _prepared(
        self, memory: Memory, period: ClosedPeriod, is_closed: bool
    ) -> tuple[Stepper, Memory, ClosedPeriod]:
        """The period's own stepper, and the memory and the period in its rows."""
        heard = period.heard or {}
        if period.journeys or memory.devices:
            period, devices = self._exposures.of_journeys(period, memory.devices)
            patience = self._registrar.patience
            since = (
                self._calendar.start(period.number + 1 - int(patience)) if patience < inf else -inf
            )
            kept = {
                name: devices[name] for name in sorted(devices) if last_time(devices[name]) >= since
            }
            memory = memory._replace(devices=kept)
        roster = self._registrar.next(memory.roster, memory.step, heard, is_closed)
        return *self._regrouped(memory, roster), _in_rows(period, roster)

    def _regrouped(self, memory: Memory, roster: Roster) -> tuple[Stepper, Memory]:
        before = memory.roster
        if not before.members:
            # Where every site that was published has been removed from the file, there are none.
            stepper = self._stepper(roster if roster.members else self._registrar.example())
            new = stepper.start()
            memory = memory._replace(state=new.state, varying=new.varying, counters=new.counters)
        else:
            earlier, stepper = self._stepper(before), self._stepper(roster)
            rows = roster.rows_in(before)
            if stepper is not earlier or (rows < 0).any():
                memory = stepper.adopt(earlier, memory, rows)
        return stepper, memory._replace(roster=roster)

    def _stepper(self, roster: Roster) -> Stepper:
        layout, kept = roster.layout, self._steppers
        stepper = next((each for key, each in kept if key == layout), None)
        stepper = stepper or Stepper(self._registrar.network(roster), roster.span)
        # Replaced whole, since two threads may share an estimator while a network changes hands.
        others = [entry for entry in kept if entry[1] is not stepper]
        self._steppers = [(layout, stepper), *others][:_STEPPERS_KEPT]
        return stepper

    def _placed(self, memory: Memory, output: Output) -> Estimate:
        sites = self._registrar.placed(memory.roster, output.estimate.sites)
        return structs.replace(output.estimate, sites=sites)


def _in_rows(period: ClosedPeriod, roster: Roster) -> ClosedPeriod:
    """A period, whose rows are the sites that were heard, in the roster's rows."""
    heard = {site: row for row, site in enumerate(period.heard or ())}
    rows = np.array([heard.get(site, -1) for site in roster.members], int)
    counters = period.counters
    return period._replace(
        y=gathered(period.y, rows, 0.0),
        exposure=gathered(period.exposure, rows, 0.0),
        varying=gathered(period.varying, rows, np.nan, axis=0),
        counters={new: counters[old] for new, old in enumerate(rows.tolist()) if old in counters},
        slots=None if period.slots is None else gathered(period.slots, rows, 0.0),
        heard=None,
        below=None if period.below is None else period.below[rows] & (rows >= 0),
    )
