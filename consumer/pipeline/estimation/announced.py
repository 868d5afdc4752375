"""Keeps the alerts topic truthful when the filter is run again over periods already published.

The alerts' own state is always that of a run in time order. Readers may have been told otherwise,
so a revision publishes the difference: what is newly raised, and what must now be cleared.
"""

from collections.abc import Iterable, Mapping, Sequence

from msgspec import Struct, structs

from consumer.pipeline.alerts.clusters import recounted
from consumer.pipeline.alerts.state import AlertState, Open
from schemas.messages.alert import Alert, Event
from schemas.messages.estimate import Estimate


class Announced(Struct, frozen=True):
    """What readers have been told of the periods that may yet be amended, or are still open."""

    cleared: dict[str, tuple[int, int]] = {}
    """For each id, how many times it has been cleared, and the step at which it last was."""
    early: dict[str, Alert] = {}
    """The alerts that looks have raised, by id."""

    def telling(self, events: Iterable[Alert]) -> tuple["Announced", tuple[Alert, ...]]:
        """The events as published. An id is never used again, so one that returns gets #2."""
        cleared, early, told = dict(self.cleared), dict(self.early), []
        for event in events:
            times = cleared.get(event.id, (0, 0))[0]
            told.append(structs.replace(event, id=f"{event.id}#{times + 1}") if times else event)
            if event.event == "cleared":
                cleared[event.id] = (times + 1, event.step)
            elif event.as_of is not None:
                early[event.id] = event
        return Announced(cleared, early), tuple(told)

    def since(self, step: int, state: AlertState) -> "Announced":
        """Less what no revision from `step` on can bring back."""
        is_open = {alert.id for alert in state.open_alerts()}
        return Announced(
            {key: last for key, last in self.cleared.items() if last[1] >= step or key in is_open},
            {key: alert for key, alert in self.early.items() if alert.step >= step},
        )

    def with_early(self, state: AlertState, step: int) -> AlertState:
        """The state with the alerts that the looks at one period raised."""
        taken = {(alert.site, alert.kind) for alert in state.open_alerts()}
        early = (alert for alert in self.early.values() if alert.step == step)
        added = tuple(Open(alert) for alert in early if (alert.site, alert.kind) not in taken)
        return structs.replace(state, open=state.open + added) if added else state

    @classmethod
    def of(cls, published: Iterable[Alert], step: int, state: AlertState) -> "Announced":
        """From the alerts topic: what `since` would have kept."""
        cleared, early, is_open = {}, {}, {alert.id for alert in state.open_alerts()}
        for event in published:
            key, times = event.id, "1"
            if not key.endswith(f"/{event.site}"):
                key, _, times = key.rpartition("#")
            if event.event == "cleared" and (event.step >= step or key in is_open):
                cleared[key] = (int(times), event.step)
            elif event.event == "raised" and event.as_of is not None and event.step >= step:
                early[key] = structs.replace(event, id=key)
        return cls(cleared, early)


def news(
    announced: Announced,
    before: AlertState,
    after: AlertState,
    rerun: Sequence[tuple[Estimate, Sequence[Alert]]],
) -> list[list[Alert]]:
    """For each revised period, those of its events that readers have not had.

    The last also has what it takes to bring the alerts that readers hold open in line with `after`.
    """
    held = {alert.id: alert for alert in before.open_alerts()}
    found: list[list[Alert]] = []
    for estimate, events in rerun:
        found.append([])
        for event in events:
            if event.event == "cleared":
                is_news = held.pop(event.id, None) is not None
            elif is_news := event.id not in held and event.id not in announced.cleared:
                held[event.id] = event
            if is_news:
                found[-1].append(structs.replace(event, revision=estimate.revision))
    standing = {alert.id: alert for alert in after.open_alerts()}
    last = rerun[-1][0]
    found[-1] += (_corrected(alert, "cleared", last) for alert in _only_in(held, standing))
    found[-1] += (_corrected(alert, "raised", last) for alert in _only_in(standing, held))
    counted = iter(recounted((event for events in found for event in events), before.open_alerts()))
    return [[next(counted) for _ in events] for events in found]


def _only_in(these: Mapping[str, Alert], others: Mapping[str, Alert]) -> list[Alert]:
    return [alert for key, alert in these.items() if key not in others]


def _corrected(alert: Alert, event: Event, estimate: Estimate) -> Alert:
    """An event that no detector gave. The alert's first numbers are out of date, so it has none."""
    subject = f"this {alert.kind} alert at {alert.site}"
    finding = f"do not bear out {subject}" if event == "cleared" else f"show that {subject} stands"
    return structs.replace(
        alert,
        event=event,
        step=estimate.step,
        start=estimate.start,
        end=estimate.end,
        numbers={},
        message=f"Readings that came late {finding}.",
        as_of=None,
        revision=estimate.revision,
        change=None,
    )
