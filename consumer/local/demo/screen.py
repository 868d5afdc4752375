"""What the demo shows: the latest estimate beside the truth. It fits 80 columns by 24 rows."""

import numpy as np
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.style import Style
from rich.table import Column, Table
from rich.text import Text

from consumer.local.demo.news import News, of_alerts, of_estimate, of_revision
from consumer.local.demo.picture import Palette, field_picture, gauge, holds, number
from consumer.local.simulated.radiation import GroundTruth
from consumer.pipeline.estimation.estimator import Message
from schemas.messages.alert import Alert
from schemas.messages.codec import decode
from schemas.messages.estimate import Estimate, SiteEstimate, Summary
from schemas.messages.maps import FieldMap
from schemas.network import Network

_MAP_SIZE = (36, 9)


class Screen:
    """Takes in the published messages, and draws them."""

    def __init__(self, network: Network, truth: GroundTruth) -> None:
        self._network, self._truth = network, truth
        self._palette = Palette(truth.state.min(), truth.state.max())
        self.days = len(truth.state)
        self.estimates: list[Estimate] = []
        self.revisions: list[Estimate] = []
        self.provisional: list[Estimate] = []
        self.maps: list[FieldMap] = []
        self.alerts: list[Alert] = []
        self.news: list[News] = []
        self._readings = self._held = self._cases = self._alerts_told = self._revisions_told = 0

    def take(self, message: Message) -> bool:
        """Returns whether the message was a new day's estimate."""
        topics = self._network.topics
        if message.topic == topics.maps:
            self.maps.append(decode(message.value, FieldMap))
        elif message.topic == topics.alerts:
            self.alerts.append(decode(message.value, Alert))
        elif message.topic == topics.provisional:
            self.provisional.append(decode(message.value, Estimate))
        elif message.topic == topics.revisions:
            self.revisions.append(decode(message.value, Estimate))
        else:
            estimate = decode(message.value, Estimate)
            self._held += sum(holds(site.state, truth) for site, truth in self._paired(estimate))
            self._cases += len(estimate.sites)
            self._readings += estimate.diagnostics.readings
            self.estimates.append(estimate)
            self.news += of_estimate(estimate) + of_alerts(self.alerts[self._alerts_told :])
            self._alerts_told = len(self.alerts)
        # A revision may be read from its topic before the estimate that it revises.
        for revision in self.revisions[self._revisions_told :]:
            if revision.step >= len(self.estimates):
                break
            self.news += of_revision(revision, self.estimates)
            self._revisions_told += 1
        return message.topic == topics.estimates

    def frame(self) -> RenderableType:
        """The whole picture."""
        body = Table.grid(padding=(0, 2))
        body.add_row(self._sites(), Group(*self._map(), self._parameters()))
        return Group(self._progress(), body, "", *self._headlines(), self._score())

    def line(self) -> str:
        """Progress, where there is no terminal to redraw."""
        latest = self.estimates[-1]
        found = (f"{name} {number(summary.mean)}" for name, summary, _ in self._compared()[:3])
        return f"day {latest.step + 1:3} of {self.days}  {latest.start.date()}  " + "  ".join(found)

    def _progress(self) -> Table:
        latest, row = self.estimates[-1], Table.grid(padding=(0, 2))
        row.add_row(
            f"[bold]Day {latest.step + 1:3} of {self.days}[/]",
            str(latest.start.date()),
            ProgressBar(self.days, latest.step + 1, width=31),
            f"{self._readings:6,} readings",
        )
        return row

    def _sites(self) -> Table:
        latest = self.estimates[-1]
        table = _table("site", "samples", "rate", "truth")
        for site, truth in self._paired(latest):
            table.add_row(
                Text.assemble(
                    ("■ ", Style(color=self._palette.colour(site.state.mean))), site.site
                ),
                f"{site.exposure:g}" if site.exposure else "[dim]silent[/]",
                number(site.rate.mean),
                Text(number(np.exp(truth)), "cyan"),
                gauge(site.state, truth),
            )
        return table

    def _map(self) -> list[RenderableType]:
        latest = self.estimates[-1]
        so_far = [field for field in self.maps if field.step <= latest.step and field.grid]
        if not so_far:
            return []
        sites = np.array([(site.lat, site.lon) for site in latest.sites])
        reporting = [site.y is not None for site in latest.sites]
        return [field_picture(so_far[-1], sites, reporting, self._palette, _MAP_SIZE), ""]

    def _parameters(self) -> Table:
        table = _table("", "estimate", "truth")
        for name, summary, truth in self._compared():
            truth_text = Text(number(truth), "cyan")
            table.add_row(name, number(summary.mean), truth_text, gauge(summary, truth))
        return table

    def _compared(self) -> list[tuple[str, Summary, float]]:
        found, truth = self.estimates[-1].parameters, self._truth
        return [
            ("alpha", found.alpha, truth.alpha),
            ("sigma2", found.sigma2, truth.sigma2),
            ("phi", found.phi, truth.phi),
            *((name, summary, truth.beta[name]) for name, summary in found.beta.items()),
        ]

    def _paired(self, estimate: Estimate) -> list[tuple[SiteEstimate, float]]:
        """Each site with its true log rate, in the order of their ids."""
        truth = dict(zip(self._truth.sites, self._truth.state[estimate.step], strict=True))
        return [(site, truth[site.site]) for site in sorted(estimate.sites, key=lambda s: s.site)]

    def _headlines(self) -> list[Text]:
        """The latest news of each kind. An early alert outranks the others."""
        step = self.estimates[-1].step
        latest = {each.kind: each.line() for each in self.news if each.step <= step + 1}
        alert = latest.get("early", latest.get("alert", Text("No alerts so far.", "dim")))
        return [latest.get("joined", Text()), latest.get("late", Text()), alert]

    def _score(self) -> str:
        latest = self.estimates[-1]
        return (
            f"The truth [green]●[/] lay in the {latest.interval:.0%} interval [dim]─────[/] on "
            f"[bold]{self._held / self._cases:.0%}[/] of {self._cases:,} site-days."
        )


def _table(label: str, *numbers: str) -> Table:
    """Fixed widths, so that nothing jumps between frames."""
    return Table(
        Column(label, no_wrap=True),
        *(Column(name, justify="right", width=max(len(name), 7), no_wrap=True) for name in numbers),
        Column(width=9, no_wrap=True),
        box=None,
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )
