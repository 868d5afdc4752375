"""The demo's sentences about what a network's messages show."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from rich.text import Text

from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.wording import counted


class News(NamedTuple):
    kind: Literal["joined", "late", "early", "alert"]
    step: int
    text: str

    def line(self) -> Text:
        head = (f"day {self.step + 1:3}  {self.kind + ':':8}", "yellow")
        return Text.assemble(head, self.text, no_wrap=True, overflow="ellipsis")


def of_estimate(estimate: Estimate) -> list[News]:
    return [
        News("joined", estimate.step, f"{site.site} is new, and its readings say where it stands.")
        for site in estimate.sites
        if site.origin == "discovered" and site.joined == estimate.step
    ]


def of_revision(revision: Estimate, first: Sequence[Estimate]) -> list[News]:
    """`first` are the periods as they were first published."""
    more = revision.diagnostics.readings - first[revision.step].diagnostics.readings
    text = f"{counted(more, 'reading')} came after the day had closed; it is revised."
    return [News("late", revision.step, text)] if more else []


def of_alerts(alerts: Iterable[Alert]) -> list[News]:
    """One sentence for each cluster that these events raise, and for each other alert."""
    # Sites near the plant cross their threshold so often that it would bury the rest.
    raised = (alert for alert in alerts if alert.event == "raised" and alert.kind != "level")
    latest = {alert.cluster.id if alert.cluster else alert.id: alert for alert in raised}
    return [_of_alert(alert) for alert in latest.values()]


def _of_alert(alert: Alert) -> News:
    if alert.as_of is None:
        return News("alert", alert.step, (alert.cluster or alert).message)
    sites = alert.cluster.sites if alert.cluster else (alert.site,)
    where = counted(len(sites), "site") if len(sites) > 1 else sites[0]
    hours = round((alert.end - alert.as_of).total_seconds() / 3600)
    when = f"by {alert.as_of:%H:%M}, {hours} hours before the day ends"
    return News("early", alert.step, f"a {alert.kind} at {where} {when}.")
