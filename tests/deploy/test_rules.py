"""`promtool test rules` on made-up series, one sample a minute."""

import re
from typing import NamedTuple

import pytest
import yaml

from consumer.service.http.metrics import METRICS
from tests.deploy.deployed import DEPLOY, ROOT, alert_rules, promtool

RULES = DEPLOY / "prometheus" / "rules.yml"


class Story(NamedTuple):
    """The alert is off at the minutes `quiet`, and at `firing` says `summary` of one network.

    A series is `metric network replica label=value...`, with - for no network. Networks other
    than `city` come close to the alert and must never raise it.
    """

    series: dict
    quiet: tuple
    firing: int
    summary: str
    labels: tuple = (("job", "fieldwatch"), ("network", "city"))


def extra(**labels):
    return (*Story._field_defaults["labels"], *labels.items())


def readings(network, replica, **per_minute):
    """Counted readings all along, and rejections for the reasons given from minute 60 to 90."""
    name = f"fieldwatch_readings_total {network} {replica}"
    series = {f"{name} outcome=counted": f"0+{per_minute.pop('counted')}x200"}
    for reason, n in per_minute.items():
        series[f"{name} outcome=rejected reason={reason}"] = f"0x59 0+{n}x29 {30 * n}x110"
    return series


def finding(code, subject, minutes, summary):
    """The story of a finding that must last so many minutes."""
    series = {
        f"fieldwatch_finding city a code={code} subject={subject}": "_x10 1x49 stale",
        f"fieldwatch_finding other a code=unchecked subject={subject}": "1x70",
    }
    return Story(series, (9 + minutes, 61), 11 + minutes, summary, extra(subject=subject))


STORIES = {
    "FieldwatchDown": Story(
        {
            "fieldwatch_build_info - a": "1x4 stale _x14 1x10",
            "fieldwatch_build_info - b": "1x9 stale",
        },
        quiet=(9, 11, 20),
        firing=13,
        summary="No replica of fieldwatch is being scraped.",
        labels=(),
    ),
    "FieldwatchNoOwner": Story(
        {
            "fieldwatch_sites city a": "9x9 stale",
            "fieldwatch_network_owned city a": "1x9 stale",
            "fieldwatch_network_owned city b": "_x60 1x10",
            "fieldwatch_sites moved b": "9x70",
            "fieldwatch_network_owned moved a": "1x9 stale",
            "fieldwatch_network_owned moved b": "0x10 1x59",
        },
        quiet=(9, 12, 60),
        firing=59,
        summary="No replica owns city.",
    ),
    "FieldwatchNetworkStopped": Story(
        {
            "fieldwatch_network_state city a state=failed": "0x9 1 1 1 1 0 1 1 1 1 0 1x9 0x10",
            "fieldwatch_network_state city b state=standby": "1x40",
            "fieldwatch_network_state blip a state=waiting": "0x14 1x2 0x20",
        },
        quiet=(12, 34),
        firing=18,
        summary="city is in the state failed.",
        labels=extra(state="failed"),
    ),
    "FieldwatchEstimateOverdue": Story(
        {
            "fieldwatch_last_estimate_timestamp_seconds city a": "0x99 6000x20",
            "fieldwatch_period_seconds city a": "3600x120",
            "fieldwatch_grace_seconds city a": "600x120",
            "fieldwatch_last_estimate_timestamp_seconds long-day a": "-84600x89 5400x30",
            "fieldwatch_period_seconds long-day a": "86400x120",
            "fieldwatch_grace_seconds long-day a": "0x120",
        },
        quiet=(80, 100),
        firing=89,
        summary="city has published no estimate for 1h 29m 0s.",
    ),
    "FieldwatchEstimateOverdue, with no first estimate": Story(
        {
            "process_start_time_seconds - a": "0x120",
            "fieldwatch_network_owned city a": "1x120",
            "fieldwatch_last_estimate_timestamp_seconds city a": "_x100 6000x20",
            "fieldwatch_period_seconds city a": "3600x120",
            "fieldwatch_grace_seconds city a": "600x120",
            "fieldwatch_network_owned standby a": "0x120",
            "fieldwatch_period_seconds standby a": "60x120",
            "fieldwatch_grace_seconds standby a": "0x120",
        },
        quiet=(80, 100),
        firing=89,
        summary="city has published no estimate for 1h 29m 0s.",
    ),
    "FieldwatchGuaranteeAtRisk": Story(
        {
            "fieldwatch_finding city a code=compacted subject=city.readings": "_x10 1x19 stale",
            "fieldwatch_finding rolling a code=under_replicated subject=r": "_x20 1x8 stale",
            "fieldwatch_finding narrow a code=unchecked subject=redis": "1x40",
        },
        quiet=(24, 31),
        firing=26,
        summary="The audit of city finds compacted in city.readings.",
        labels=extra(code="compacted", subject="city.readings"),
    ),
    "FieldwatchAheadOfClock": finding(
        "ahead_of_clock", "city", 1, "city has closed periods that have not yet ended."
    ),
    "FieldwatchPeriodsHeld": finding("periods_held", "2", 15, "No period of city is closing (2)."),
    "FieldwatchSiteClock": finding(
        "site_clock", "s1", 30, "The clock of s1 in city is not believed."
    ),
    "FieldwatchSnapshotStale": Story(
        {
            "fieldwatch_last_snapshot_timestamp_seconds city a": "0+60x9 540x19 1800+60x10",
            "fieldwatch_last_snapshot_timestamp_seconds moved a": "0x40",
            "fieldwatch_last_snapshot_timestamp_seconds moved b": "0+60x40",
        },
        quiet=(20, 30),
        firing=29,
        summary="city has committed no snapshot for 20m 0s.",
    ),
    "FieldwatchLagGrowing": Story(
        {
            "fieldwatch_lag_records city a": "0+500x9 stale",
            "fieldwatch_lag_records city b": "_x10 5000+500x19 15000-500x30",
            "fieldwatch_lag_records draining a": "900000-1000x60",
            "fieldwatch_lag_records small a": "0+10x60",
        },
        quiet=(15, 40),
        firing=20,
        summary="city is 10k records behind, and losing ground.",
    ),
    "FieldwatchManyRejected": Story(
        readings("city", "a", counted=90, unknown_site=10, bad_time=10)
        | readings("retries", "a", counted=90, duplicate=90, late=90)
        | readings("few", "a", counted=1, bad_time=0.25),
        quiet=(65, 150),
        firing=100,
        summary="city rejected 10% of the last hour's readings.",
    ),
    "FieldwatchManyLate": Story(
        readings("city", "a", counted=90, late=20)
        | readings("garbled", "a", counted=90, undecodable=90, late=1)
        | readings("few", "a", counted=1, late=0.25),
        quiet=(65, 150),
        firing=100,
        summary="city got 10% of the last hour's readings too late.",
    ),
    "FieldwatchAlwaysRevising": Story(
        {
            "fieldwatch_step_duration_seconds_sum city a phase=revise": "0x30 0+45x59 2700x60",
            "fieldwatch_step_duration_seconds_sum calm a phase=revise": "0+20x150",
            "fieldwatch_step_duration_seconds_sum calm a phase=filter": "0+35x150",
        },
        quiet=(60, 110),
        firing=80,
        summary="city spends 75% of its time on revisions.",
    ),
    "FieldwatchProvisionalOverdue": Story(
        {
            "fieldwatch_provisional_as_of_timestamp_seconds city a": "0x59 3000x10",
            "fieldwatch_provisional_seconds city a": "900x70",
            "fieldwatch_grace_seconds city a": "600x70",
            "fieldwatch_last_period_end_timestamp_seconds city a": "-7200x70",
            "fieldwatch_last_period_end_timestamp_seconds just-closed a": "0+60x70",
            "fieldwatch_provisional_seconds just-closed a": "900x70",
            "fieldwatch_grace_seconds just-closed a": "600x70",
            "fieldwatch_last_period_end_timestamp_seconds plain a": "0x70",
            "fieldwatch_grace_seconds plain a": "600x70",
        },
        quiet=(48, 60),
        firing=55,
        summary="The latest estimate of city is of readings 55m 0s old.",
    ),
    "FieldwatchSitesNearLimit": Story(
        {
            "fieldwatch_sites city a": "100x9 190x19 150x10",
            "fieldwatch_sites_limit city a": "200x40",
            "fieldwatch_sites city b": "3x40",
            "fieldwatch_sites_limit city b": "200x40",
            "fieldwatch_sites listed a": "500x40",
        },
        quiet=(13, 31),
        firing=20,
        summary="city has 95% of the sites that it may have.",
    ),
    "FieldwatchSitesSilent": Story(
        {
            "fieldwatch_sites_reporting city a": "20x119 stale",
            "fieldwatch_sites_reporting city b": "_x120 6x29 19x10",
            "fieldwatch_sites_reporting sparse a": "3x119 2x40",
        },
        quiet=(130, 150),
        firing=140,
        summary="Only 6 sites of city reported in the latest period.",
    ),
    "FieldwatchModelDoesNotFit": Story(
        {
            "fieldwatch_filter_warning city a code=naive_is_better": "1x49 stale",
            "fieldwatch_filter_warning other a code=low_ess": "1x60",
        },
        quiet=(14, 50),
        firing=20,
        summary="The model of city does not fit its readings (naive_is_better).",
        labels=extra(code="naive_is_better"),
    ),
    "FieldwatchFilterDegenerate": Story(
        {
            "fieldwatch_filter_warning city a code=outlier": "1x60",
            "fieldwatch_filter_warning city a code=low_ess": "1x49 stale",
            "fieldwatch_last_step city a": "100+1x60",
            "fieldwatch_filter_warning new a code=low_ess": "1x60",
            "fieldwatch_last_step new a": "3x60",
        },
        quiet=(29, 50),
        firing=45,
        summary="The filter of city warns of low_ess.",
        labels=extra(code="low_ess"),
    ),
}
for fault, coverage in (("narrow", 0.75), ("wide", 0.99)):
    STORIES[f"FieldwatchForecastsMiscalibrated, too {fault}"] = Story(
        {
            f"fieldwatch_{metric} {network} a": values
            for network, covered, step in (
                ("city", f"0.9x9 {coverage}x79 0.88x10", 100),
                ("near", "0.82x100", 100),
                ("new", f"{coverage}x100", 3),
            )
            for metric, values in (
                ("forecast_coverage_ratio", covered),
                ("forecast_interval_ratio", "0.9x100"),
                ("last_step", f"{step}x100"),
            )
        },
        quiet=(65, 90),
        firing=80,
        summary=f"The forecast intervals of city hold {coverage:.0%} of its readings.",
    )


def selector(series):
    metric, network, replica, *others = series.split()
    labels = {"job": "fieldwatch", "instance": replica, **dict(x.split("=") for x in others)}
    if network != "-":
        labels["network"] = network
    return metric + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"


@pytest.mark.parametrize("title", STORIES)
def test_an_alert_fires_and_clears(title, tmp_path):
    story, name = STORIES[title], title.partition(",")[0]
    assert min(story.quiet) < story.firing < max(story.quiet)
    rule = alert_rules()[name]
    alert = {
        "exp_labels": rule["labels"] | dict(story.labels),
        "exp_annotations": rule["annotations"] | {"summary": story.summary},
    }
    expected = {minute: [] for minute in story.quiet} | {story.firing: [alert]}
    test = {
        "interval": "1m",
        "input_series": [{"series": selector(s), "values": v} for s, v in story.series.items()],
        "alert_rule_test": [
            {"eval_time": f"{minute}m", "alertname": name, "exp_alerts": alerts}
            for minute, alerts in expected.items()
        ],
    }
    file = tmp_path / "test.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    assert "SUCCESS" in promtool("test", "rules", file)


def test_every_alert_has_a_story():
    assert {title.partition(",")[0] for title in STORIES} == set(alert_rules())


def test_every_alert_links_to_its_own_entry_in_the_runbook():
    entries = re.findall(r"(?m)^## (Fieldwatch\w+)$", (ROOT / "docs" / "runbook.md").read_text())
    links = {name: rule["annotations"]["runbook_url"] for name, rule in alert_rules().items()}
    assert links == {name: f"docs/runbook.md#{name.lower()}" for name in entries}


@pytest.mark.parametrize("file", [RULES, ROOT / "docs" / "runbook.md"], ids=lambda file: file.name)
def test_only_real_metrics_are_named(file):
    named = set(re.findall(r"\bfieldwatch_\w+\b(?!:)", file.read_text()))
    assert named
    sums = {f"{metric.name}_sum" for metric in METRICS if metric.kind == "histogram"}
    assert named <= sums | {metric.name for metric in METRICS}
