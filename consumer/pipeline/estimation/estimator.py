"""Whatever is due goes in, be it a closed period, a look or a revision; messages come out."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from msgspec import structs

from consumer.pipeline.estimation import memory as stored
from consumer.pipeline.estimation.announced import Announced, news
from consumer.pipeline.estimation.memory import Memory
from consumer.pipeline.estimation.model import fingerprint_of
from consumer.pipeline.estimation.output import Message, Output
from consumer.pipeline.estimation.past import Past
from consumer.pipeline.estimation.regrouping import Regrouper
from consumer.pipeline.estimation.sizes import largest_messages
from consumer.pipeline.estimation.stepper import Stepper, Steps
from consumer.pipeline.windows.due import ClosedPeriod, Due, Look, Revision
from consumer.pipeline.windows.intake import Intake
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.network import Network

__all__ = ["Estimator", "Memory", "Message", "Output"]


class Estimator:
    """Runs one network's filter. It holds constants only: what changes is in a `Memory`."""

    dump = staticmethod(stored.dump)
    load = staticmethod(stored.load)

    def __init__(self, network: Network) -> None:
        self._network, window = network, network.settings.window
        self._late_periods = window.late_periods
        self._has_news = bool(window.late_periods or window.provisional)
        self._regrouper = Regrouper(network) if network.settings.discovery.enabled else None
        self._steps: Steps = self._regrouper or Stepper(network)
        self.fingerprint = fingerprint_of(network)

    def start(self) -> Memory:
        """The memory before the first period."""
        return self._steps.start()

    def advance(
        self, memory: Memory, due: Due, pulse: Callable[[], None] = lambda: None
    ) -> tuple[Memory, list[Output]]:
        """Do what `Intake.due` asks. A revision may be long, and calls `pulse` at each period."""
        if isinstance(due, Revision):
            return self.revise(memory, due, pulse)
        memory, output = self.look(memory, due) if isinstance(due, Look) else self.step(memory, due)
        return memory, [output]

    def step(self, memory: Memory, period: ClosedPeriod) -> tuple[Memory, Output]:
        """Filter the next period."""
        after, output = self._steps.step(memory, period)
        return self._telling(self._kept(memory, after, output.estimate), output)

    def look(self, memory: Memory, look: Look) -> tuple[Memory, Output]:
        """Estimate the open period. Only the alerts that this raises are remembered."""
        memory, output = self._telling(memory, self._steps.look(memory, look))
        return self._with_early(memory, memory.announced), output

    def revise(
        self, memory: Memory, revision: Revision, pulse: Callable[[], None] = lambda: None
    ) -> tuple[Memory, list[Output]]:
        """Filter the latest periods again, as they now stand."""
        steps = range(memory.step - len(revision.periods), memory.step)
        periods = {
            n: p for n, p in zip(steps, revision.periods, strict=True) if n in memory.past.versions
        }
        if not periods:
            return memory, []
        again, announced, outputs = (
            self._rolled_back(memory, min(periods), pulse),
            memory.announced,
            [],
        )
        for step, period in periods.items():
            pulse()
            before = self._with_early(again, announced)
            again, output = self._steps.step(before, period, mapped=False)
            number = memory.past.versions[step].revision + 1
            outputs.append(
                replace(output, estimate=structs.replace(output.estimate, revision=number))
            )
            again = self._kept(before, again, outputs[-1].estimate)
        again = self._with_early(again, announced)
        rerun = [(output.estimate, output.alerts) for output in outputs]
        for place, events in enumerate(news(announced, memory.alerts, again.alerts, rerun)):
            announced, told = announced.telling(events)
            outputs[place] = replace(outputs[place], alerts=told)
        return again._replace(announced=announced), outputs

    def refit(self, memory: Memory, published: Estimate) -> Memory:
        """Filter a published period again, unless the memory has had this version of it."""
        if published.step < memory.step:
            had = memory.past.versions.get(published.step)
            if had is None or had.revision >= (published.revision or 0):
                return memory
            memory = self._rolled_back(memory, published.step, lambda: None)
        memory = memory._replace(step=published.step)
        return self._kept(memory, self._steps.refit(memory, published), published)

    def resume(self, memory: Memory, intake: Intake, alerts: Iterable[Alert]) -> Memory:
        """Finish a rebuild of either: each gets what it needs from the other, and from `alerts`."""
        sites, devices = (
            self._regrouper.admitted(memory, intake.next_period) if self._regrouper else ({}, {})
        )
        intake.resume(len(memory.past.versions), sites, devices)
        if not self._has_news:
            return memory
        announced = Announced.of(alerts, memory.step - self._late_periods, memory.alerts)
        return self._with_early(memory._replace(announced=announced), announced)

    def largest_message(self) -> dict[str, int]:
        """For each topic that is published to, a bound on a message's size in bytes."""
        return largest_messages(self._network, self._steps.targets)

    def _kept(self, before: Memory, after: Memory, estimate: Estimate) -> Memory:
        """The memory after a step, with what a revision of that step would need."""
        bare = before._replace(past=Past(), announced=Announced())
        past = before.past.including(estimate, lambda: self.dump(bare), self._late_periods)
        return after._replace(past=past)

    def _rolled_back(self, memory: Memory, step: int, pulse: Callable[[], None]) -> Memory:
        """The memory as it was just before `step`."""
        saved, earlier, between = memory.past.back_to(step)
        memory = self.load(saved)._replace(past=earlier)
        for estimate in between:
            pulse()
            memory = self.refit(memory, estimate)
        return memory

    def _telling(self, memory: Memory, output: Output) -> tuple[Memory, Output]:
        announced, told = memory.announced.telling(output.alerts)
        announced = announced.since(memory.step - self._late_periods, memory.alerts)
        output = replace(output, network=self._network, alerts=told)
        return memory._replace(announced=announced), output

    @staticmethod
    def _with_early(memory: Memory, announced: Announced) -> Memory:
        return memory._replace(alerts=announced.with_early(memory.alerts, memory.step))
