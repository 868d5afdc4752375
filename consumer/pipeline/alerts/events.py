"""Verdicts, written as the events that are published."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from math import isfinite
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy.special import ndtri

from consumer.pipeline.alerts.rules import RULES
from consumer.pipeline.alerts.wording import change_sentence
from filtercore.detection.detector import Evidence, Verdict
from filtercore.detection.findings import Findings
from filtercore.model.families import Family
from schemas.messages.alert import Alert, Change, Cluster, Event, Kind, Membership, Reach, Scale
from schemas.messages.estimate import Estimate

_RATIOS: dict[str, Scale] = {"log rate": "ratio", "log odds": "odds ratio"}
_REACHES: dict[float, Reach] = {1: "shared", -1: "alone", 0: "unclear"}
_LARGEST_LOG_RATIO = 80.0


class Writer(NamedTuple):
    """Writes the events of one estimate, whether final or provisional."""

    estimate: Estimate
    family: Family
    names: Mapping[str, str]
    """What to call each site."""

    def plain(self, event: Event, kind: Kind, site: str, since: datetime, message: str) -> Alert:
        """An event with no numbers. `{site}` in the message is the site's name."""
        estimate = self.estimate
        return Alert(
            network=estimate.network,
            id=f"{estimate.network}/{kind}/{since.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}/{site}",
            event=event,
            kind=kind,
            site=site,
            since=since,
            step=estimate.step,
            start=estimate.start,
            end=estimate.end,
            numbers={},
            message=message.format(site=self.names.get(site, site)),
            as_of=estimate.as_of,
        )

    def explained(self, alert: Alert, verdict: Verdict, seen: Evidence, row: int) -> Alert:
        """The event with a verdict's numbers, and its rule's sentence unless it has one."""
        exposure = float(seen.exposure[row])
        read = float(seen.y[row]) / exposure if exposure else float("nan")
        name, unit = self.names[alert.site], exposure if self.family.discrete else 1.0
        text = RULES[alert.kind].sentence(alert.event, verdict, row, name, read, unit)
        numbers = {key: float(x[row]) for key, x in verdict.numbers.items() if isfinite(x[row])}
        return structs.replace(alert, numbers=numbers, message=alert.message or text)

    def changed(
        self, alert: Alert, found: Findings, row: int, onset: Callable[[int], datetime]
    ) -> Alert:
        """A rise or a fall with its change. `onset` gives the start of the last so many steps."""
        steps, reach = int(found.steps[row]), ndtri((1 + self.estimate.interval) / 2)
        shifts = found.size[row] + np.array([0, -reach, reach]) * found.sd[row]
        if (scale := _RATIOS.get(self.family.scale, "difference")) == "difference":
            # Not from the latest forecast, which has half followed the change.
            base = self.family.link(np.array(found.rate[row])) - found.size[row]
            ends = (self.family.rate(base + shifts) - self.family.rate(base)).tolist()
        else:
            ends = np.exp(np.minimum(shifts, _LARGEST_LOG_RATIO)).tolist()
        change = Change(
            onset=onset(steps),
            scale=scale,
            size=ends[0],
            lower=ends[1],
            upper=ends[2],
            chance=float(found.chance[row]),
            reach=_REACHES[found.shared[row]],
        )
        numbers = alert.numbers
        # A reading that is well outside its forecast speaks for itself.
        is_plain = not numbers.get("lower", 0) <= numbers.get("y", 0) <= numbers.get("upper", 0)
        if steps == 1 and is_plain and alert.as_of is None:
            return structs.replace(alert, change=change)
        text = change_sentence(self.names[alert.site], change)
        return structs.replace(alert, change=change, message=text)

    def listed(self, kind: Kind, site: str, since: datetime, member: Membership | None) -> Alert:
        """An alert that is known only from an estimate that lists it as open."""
        alert = self.plain("raised", kind, site, since, f"{{site}} has an open {kind} alert.")
        if member is None:
            return alert
        size, onset, reach = member.size, member.onset, member.reach
        scale = _RATIOS.get(self.family.scale, "difference")
        change = Change(
            onset=onset, scale=scale, size=size, lower=size, upper=size, chance=1.0, reach=reach
        )
        cluster = Cluster(
            id=member.cluster,
            open=1,
            sites=(site,),
            onset=onset,
            extent=0.0,
            reach=reach,
            message=alert.message,
        )
        return structs.replace(alert, change=change, cluster=cluster)
