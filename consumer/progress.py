"""What `replay` says on standard error: how far it has come, and what the filter warns of."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from math import inf
from typing import Self, get_args

from rich.console import Console
from rich.progress import Progress

from consumer.pipeline.estimation.estimator import Output
from consumer.pipeline.windows.calendar import Calendar
from schemas.messages.estimate import CounterEvent, SiteEstimate
from schemas.messages.reading import Decoded, Reading
from schemas.network import Network
from schemas.wording import counted, listed

_SECONDS_A_LINE = 10.0


class ReplayProgress:
    """A bar on a terminal that the estimates are not going to; elsewhere, a line now and then."""

    def __init__(self, network: Network) -> None:
        self.periods = 0
        self._calendar = Calendar(network.settings.window)
        self._last_time = -inf
        self._readings = self._raised = 0
        self._warned: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._standing: dict[str, str] = {}
        self._sites: list[SiteEstimate] = []
        self._began = self._spoke = time.monotonic()
        self._bar = Progress(
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=sys.stdout.isatty() or not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("Reading", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def reading(self, rows: Iterable[tuple[int, Decoded]]) -> Iterator[tuple[int, Decoded]]:
        """The same rows, from which to learn where the file ends."""
        for row in rows:
            if isinstance(item := row[1], Reading) and item.time > self._last_time:
                self._last_time = item.time
            yield row

    def note(self, output: Output) -> None:
        """One more period is done, or a look at one, or a revision."""
        estimate, index = output.estimate, self._calendar.index
        self._raised += sum(alert.event == "raised" for alert in output.alerts)
        self._kinds[output.kind] += 1
        if output.kind != "estimates":
            return
        self.periods += 1
        self._readings += estimate.diagnostics.readings
        self._standing, self._sites = estimate.diagnostics.warnings, estimate.sites
        for code, sentence in self._standing.items():
            if code not in self._warned:
                print(f"warning at step {estimate.step} ({code}): {sentence}", file=sys.stderr)
            self._warned[code] += 1

        total = self.periods + index(self._last_time) - index(estimate.start.timestamp())
        where = f"period {self.periods:,} of {total:,}, {estimate.start:%Y-%m-%d}"
        self._bar.update(self._task, description=where, completed=self.periods, total=total)
        if self._bar.disable and time.monotonic() - self._spoke >= _SECONDS_A_LINE:
            self._spoke = time.monotonic()
            print(where, file=sys.stderr)

    def report(self) -> Iterator[str]:
        """The closing lines. Early warnings often pass, so they say which still stand."""
        yield (
            f"{counted(self.periods, 'period')} from {counted(self._readings, 'reading')} in "
            f"{time.monotonic() - self._began:.1f} s; {counted(self._raised, 'alert')} raised"
        )
        for kind, name in (("provisional", "provisional estimate"), ("revisions", "revision")):
            if self._kinds[kind]:
                yield f"the service would also publish {counted(self._kinds[kind], name)}"
        for code, periods in self._warned.items():
            ending = "and still stands" if code in self._standing else "and has passed"
            yield f"the warning {code} held in {counted(periods, 'period')}, {ending}"
        yield from _counter_notes(self._sites)


def _counter_notes(sites: list[SiteEstimate]) -> Iterator[str]:
    counters = {site.site: site.counter for site in sites if site.counter}
    notes = []
    for kind in get_args(CounterEvent):
        if seen := {name: c.events[kind] for name, c in counters.items() if kind in c.events}:
            notes.append(f"{counted(sum(seen.values()), kind)} (at {listed(seen)})")
    if notes:
        yield f"the counters had {', '.join(notes)}; docs/counters.md says how each is booked"
    if held := [name for name, counter in counters.items() if counter.held]:
        yield (
            f"the counter's last value at {listed(held)} is not booked: only a later one can show "
            "whether it is a bad sample, a correction or a reset"
        )
