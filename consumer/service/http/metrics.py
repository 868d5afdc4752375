"""Every metric, in one list, which also writes docs/metrics.md."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import NamedTuple, get_args

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from consumer.service.status import State, Status
from schemas.durations import seconds
from schemas.messages.alert import Kind
from schemas.messages.estimate import CounterEvent, Estimate, Summary
from schemas.messages.reading import Reason
from schemas.network import OUTPUTS, Network

Values = float | Mapping[str, float | None] | Mapping[tuple[str, str], float] | None
"""A gauge's value, or one for each value of its own labels. None leaves the series out."""


class Metric(NamedTuple):
    """A row of the reference. `read` gives a network's gauge its value at each scrape."""

    name: str
    kind: str
    labels: tuple[str, ...]
    meaning: str
    read: Callable[[Status], Values] | None = None


METRICS: list[Metric] = []
_COUNTED = prometheus.CollectorRegistry()
_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
_PHASES = ("decode", "filter", "look", "revise", "snapshot", "publish")
_CAUSES = ("kafka", "redis", "registry", "fenced", "settings", "pipeline")


def _listed(name: str, kind: str, labels: str, meaning: str) -> tuple[str, str, tuple[str, ...]]:
    METRICS.append(metric := Metric(f"fieldwatch_{name}", kind, tuple(labels.split()), meaning))
    return metric.name, meaning, metric.labels


def _counter(name: str, labels: str, meaning: str) -> prometheus.Counter:
    return prometheus.Counter(*_listed(name, "counter", labels, meaning), registry=_COUNTED)


def _gauge(name: str, meaning: str, read: Callable[[Status], Values], label: str = "") -> None:
    labels, kind = ("network", *label.split()), "counter" if name.endswith("_total") else "gauge"
    METRICS.append(Metric(f"fieldwatch_{name}", kind, labels, meaning, read))


def _setting(name: str, meaning: str, read: Callable[[Network], float | None]) -> None:
    _gauge(name, meaning, lambda s: None if s.network is None else read(s.network))


def _latest(name: str, meaning: str, read: Callable[[Estimate], Values], label: str = "") -> None:
    _gauge(name, meaning, lambda s: None if s.estimate is None else read(s.estimate), label)


def _parameters(estimate: Estimate) -> dict[str, Summary]:
    found = estimate.parameters
    named = {n: getattr(found, n) for n in ("alpha", "sigma2", "phi", "nugget", "smoothness")}
    # A coefficient such as `site[s01]` would be a per-site label by another name.
    named |= {f"beta.{n}": b for n, b in found.beta.items() if not n.startswith(("site[", "site:"))}
    return {name: summary for name, summary in named.items() if summary is not None}


def _sites(status: Status) -> Values:
    network, estimate = status.network, status.provisional or status.estimate
    if network and estimate and network.settings.discovery.enabled:
        return len(estimate.sites)
    return None if network is None else len(network.sites.ids)


def _sites_limit(network: Network) -> float | None:
    settings = network.settings
    listed = 0 if settings.discovery.cell else len(network.sites.ids)
    return settings.most_sites(listed) if settings.discovery.enabled else None


def _alerts_open(status: Status) -> Values:
    """From the memory, since no estimate of a closed period has the early ones."""
    if (memory := status.memory) is None or not (status.estimate or status.provisional):
        return None
    kinds = [alert.kind for alert in memory.alerts.open_alerts()]
    return {kind: kinds.count(kind) for kind in get_args(Kind)}


def _counter_events(estimate: Estimate) -> Values:
    counters = (*(site.counter for site in estimate.sites), *(estimate.devices or {}).values())
    seen = [counter.events for counter in counters if counter]
    kinds = get_args(CounterEvent) if seen else ()
    return {kind: sum(events.get(kind, 0) for events in seen) for kind in kinds}


prometheus.Gauge(
    *_listed("build_info", "gauge", "version", "Always 1; the label gives the release."),
    registry=_COUNTED,
).labels(version("fieldwatch")).set(1)
REBALANCES = _counter("rebalances_total", "", "Times that the group has assigned its networks.")
READINGS = _counter(
    "readings_total",
    "network outcome reason",
    "Readings taken in: counted, amended (late, but counted), skipped, or rejected with the "
    "reason. Those read again after a takeover count again.",
)
PUBLISHED = _counter(
    "published_total",
    "network kind",
    f"Messages committed, by topic: {', '.join(OUTPUTS)}. One in parts counts once.",
)
RESTORES = _counter(
    "restores_total",
    "network source",
    "Takeovers, by where the state came from: snapshot, kafka (a rebuild) or prior (a first run).",
)
ERRORS = _counter(
    "errors_total", "network cause", f"Attempts that failed, by cause: {', '.join(_CAUSES)}."
)
STEP_DURATION = prometheus.Histogram(
    *_listed(
        "step_duration_seconds",
        "histogram",
        "network phase",
        "Time in each phase: decode and filter for each period, look for each provisional "
        "estimate, revise for each batch of revisions, snapshot and publish for each commit.",
    ),
    buckets=_BUCKETS,
    registry=_COUNTED,
)

_gauge(
    "network_owned", "1 if the group has assigned the network to this replica.", lambda s: s.owned
)
_gauge(
    "network_state",
    f"1 for the network's state on this replica: {', '.join(State)}.",
    lambda s: {state.value: state is s.state for state in State},
    "state",
)
_gauge("sites", "Sites in the network. With discovery, those of the latest estimate.", _sites)
_setting("sites_limit", "With discovery, the most sites that there may be.", _sites_limit)
_setting(
    "period_seconds",
    "The setting window.period.",
    lambda n: seconds(n.settings.window.period),
)
_setting(
    "grace_seconds",
    "The setting window.grace.",
    lambda n: seconds(n.settings.window.grace),
)
_setting(
    "provisional_seconds",
    "The setting window.provisional, if it is set.",
    lambda n: seconds(cut) if (cut := n.settings.window.provisional) else None,
)
_setting(
    "lateness_seconds",
    "The setting window.lateness, if it is set.",
    lambda n: seconds(late) if (late := n.settings.window.lateness) else None,
)
_gauge("lag_records", "Records on the readings topics that are not yet read.", lambda s: s.lag)
_gauge("backlog_periods", "Closed periods that wait for the filter.", lambda s: s.backlog)
_gauge("watermark_timestamp_seconds", "The network's event time.", lambda s: s.watermark)
_gauge("last_poll_timestamp_seconds", "When readings were last asked for.", lambda s: s.polled_at)
_gauge(
    "last_estimate_timestamp_seconds",
    "When the latest estimate was published, by any replica.",
    lambda s: s.published_at,
)
_gauge(
    "provisional_as_of_timestamp_seconds",
    "The as_of of the open period's latest provisional estimate, if it has had one.",
    lambda s: look.as_of.timestamp() if (look := s.provisional) and look.as_of else None,
)
_gauge(
    "last_snapshot_timestamp_seconds",
    "When a snapshot was last committed. Even an idle network commits every 30 s.",
    lambda s: s.saved_at,
)
_gauge("snapshot_size_bytes", "The size of the last snapshot.", lambda s: s.snapshot_bytes)
_gauge(
    "rejected_ratio",
    "The share rejected of the latest flood.readings readings, duplicates aside.",
    lambda s: s.rejected_share,
)
_gauge("flooded", "1 while that share is over flood.share.", lambda s: s.flooded)
_gauge(
    "finding",
    "1 for each kind of trouble that stands, with the site, partition, topic or server concerned. "
    "The runbook lists the codes.",
    lambda s: {found[:2]: 1 for found in s.findings},
    "code subject",
)

_latest("last_step", "The step of the latest period published, from 0.", lambda e: e.step)
_latest(
    "last_period_end_timestamp_seconds",
    "The end of the latest period published.",
    lambda e: e.end.timestamp(),
)
_latest(
    "sites_reporting",
    "Sites with a reading in the latest period.",
    lambda e: e.diagnostics.sites_reporting,
)
_latest(
    "sites_joined",
    "Sites that joined or moved in the latest period.",
    lambda e: sum(site.joined == e.step for site in e.sites),
)
_gauge(
    "alerts_open",
    f"Alerts that are raised and not yet cleared, by kind: {', '.join(get_args(Kind))}.",
    _alerts_open,
    "kind",
)
_latest(
    "counter_events_total",
    f"Running counters' events since the network began: {', '.join(get_args(CounterEvent))}.",
    _counter_events,
    "kind",
)
_latest(
    "parameter_mean",
    "The posterior mean of alpha, sigma2, phi and each coefficient that the sites share.",
    lambda e: {name: summary.mean for name, summary in _parameters(e).items()},
    "parameter",
)
_latest(
    "parameter_sd",
    "The posterior standard deviation of each parameter.",
    lambda e: {name: summary.sd for name, summary in _parameters(e).items()},
    "parameter",
)
_latest(
    "filter_figure",
    "Each figure in the latest diagnostics, such as ess, the effective sample size as a share "
    "of the proposals.",
    lambda e: e.diagnostics.figures,
    "figure",
)
_latest(
    "filter_warning",
    "1 for each warning in the latest diagnostics.",
    lambda e: dict.fromkeys(e.diagnostics.warnings, 1),
    "code",
)
_latest(
    "forecast_coverage_ratio",
    "The running share of readings inside their forecast intervals.",
    lambda e: e.diagnostics.coverage,
)
_latest("forecast_interval_ratio", "The share that should be inside.", lambda e: e.interval)
_latest(
    "forecast_log_score",
    "The running mean of minus the log forecast density; lower is better.",
    lambda e: e.diagnostics.log_score,
)
_latest(
    "site_rate",
    "With --site-metrics, the posterior mean of each site's rate.",
    lambda e: {site.site: site.rate.mean for site in e.sites},
    "site",
)
_latest(
    "site_exposure",
    "With --site-metrics, each site's exposure in the latest period; 0 if it was silent.",
    lambda e: {site.site: site.exposure for site in e.sites},
    "site",
)


def start_counting(network: str) -> None:
    """Show a network's counters at zero, or `increase` would miss the first of each event."""
    for outcome in ("counted", "amended", "skipped"):
        READINGS.labels(network, outcome, "")
    for reason in Reason:
        READINGS.labels(network, "rejected", reason)
    for kind in OUTPUTS:
        PUBLISHED.labels(network, kind)
    for source in ("snapshot", "kafka", "prior"):
        RESTORES.labels(network, source)
    for cause in _CAUSES:
        ERRORS.labels(network, cause)
    for phase in _PHASES:
        STEP_DURATION.labels(network, phase)


class _Gauges(Collector):
    """Read at each scrape, so that a network that has moved away leaves no stale series."""

    def __init__(self, statuses: Callable[[], Iterable[Status]], per_site: bool) -> None:
        self._statuses, self._per_site = statuses, per_site

    def collect(self) -> Iterator[prometheus.Metric]:
        statuses = list(self._statuses())
        for metric in METRICS:
            if metric.read is None or ("site" in metric.labels and not self._per_site):
                continue
            kind = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
            family = kind(metric.name, metric.meaning, labels=metric.labels)
            for status in statuses:
                values = metric.read(status)
                for own, value in values.items() if isinstance(values, Mapping) else [((), values)]:
                    if value is not None:
                        labels = [own] if isinstance(own, str) else own
                        family.add_metric([status.name, *labels], float(value))
            yield family


def registry(
    statuses: Callable[[], Iterable[Status]], per_site: bool = False
) -> prometheus.CollectorRegistry:
    """All that /metrics serves."""
    prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
    found = prometheus.CollectorRegistry()
    for collector in (_COUNTED, _Gauges(statuses, per_site), prometheus.PROCESS_COLLECTOR):
        found.register(collector)
    return found


_PAGE = """\
# Metrics

`fieldwatch run` serves these at `/metrics`, beside the usual `process_*` metrics. Every replica
reports a network's state and settings; only its owner reports the other gauges. No label names a
site, other than one in trouble, unless you pass `--site-metrics`.

| metric | type | labels | meaning |
| --- | --- | --- | --- |
{rows}

`python -m consumer.service.http.metrics > docs/metrics.md` writes this page.
"""


def reference() -> str:
    """The text of docs/metrics.md."""
    rows = (f"| `{m.name}` | {m.kind} | {', '.join(m.labels)} | {m.meaning} |" for m in METRICS)
    return _PAGE.format(rows="\n".join(rows))


if __name__ == "__main__":
    print(reference(), end="")
