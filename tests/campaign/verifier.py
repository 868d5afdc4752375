"""Checks the promise from the topics alone.

It imports nothing of fieldwatch, and reads with librdkafka where the service has kafka-python.
`replay` is run as a command, on the readings that the verifier finds should have been counted.
"""

import json
import subprocess
import sys
import tempfile
import time
from base64 import b64decode, b64encode
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, zip_longest
from math import inf, isclose
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from tests.campaign import living
from tests.campaign.subjects import BOUND, GRACE, LATENESS, MISTIMED, PERIOD, SITES

_EVENT = ("id", "event", "step")
QUIET_CLIENT = {
    "log_level": 0,
    "error_cb": lambda _: None,
    # Our own clients must not be what is slow to recover.
    "reconnect.backoff.max.ms": 500,
    "retry.backoff.max.ms": 200,
    "topic.metadata.refresh.interval.ms": 2000,
    "metadata.max.age.ms": 900_000,
}


@dataclass(frozen=True)
class Evidence:
    """The committed records: `inputs` as ((topic, partition), offset, bytes), the others parsed."""

    inputs: list
    estimates: list
    rejected: list
    alerts: list
    maps: list
    provisional: list
    revisions: list


def read(servers, topic, isolation="read_committed"):
    """The (partition, offset, value) of each record. A missing topic has none."""
    settings = {"group.id": "verifier", "enable.auto.commit": False, "enable.partition.eof": True}
    settings |= {"bootstrap.servers": servers, "isolation.level": isolation}
    consumer, records = Consumer(QUIET_CLIENT | settings | {"fetch.wait.max.ms": 10}), []
    try:
        unread = set(consumer.list_topics(topic, timeout=60).topics[topic].partitions)
        consumer.assign([TopicPartition(topic, each, OFFSET_BEGINNING) for each in unread])
        deadline = time.monotonic() + 120
        while unread:
            assert time.monotonic() < deadline, f"{topic} could not be read to its end"
            if (record := consumer.poll(0.2)) is None:
                continue
            if record.error() is None:
                records.append((record.partition(), record.offset(), record.value()))
            elif record.error().code() == KafkaError._PARTITION_EOF:
                unread.discard(record.partition())
    finally:
        consumer.close()
    return sorted(records, key=lambda record: record[:2])


def gather(servers, subject):
    outputs = (
        [json.loads(value) for _, _, value in read(servers, f"{subject.name}.{kind}")]
        for kind in ("estimates", "rejected", "alerts", "maps", "provisional", "revisions")
    )
    inputs = [
        ((topic, partition), offset, value)
        for topic in subject.topics
        for partition, offset, value in read(servers, topic)
    ]
    return Evidence(inputs, *outputs)


def account(subject, evidence):
    """The breaches of "each period once and in order; each reading counted or rejected once"."""
    counted, problems = _sort_out(subject, evidence)
    cells = defaultdict(lambda: defaultdict(lambda: [0, 0.0]))
    for reading in counted:
        cell = cells[_period(reading)][living.site_of(subject, reading)]
        cell[0] += reading["value"]
        cell[1] += reading["exposure"]

    # The last period is still open, and holds only the readings that closed the one before.
    timely = [_period(reading) for reading in counted if not _mistimed(reading)]
    first, last = min(timely), max(timely)
    if timely.count(last) != len(subject.sources) * len(SITES):
        problems.append("the open period holds more than the closing readings")
    if min(map(_period, counted)) < first:
        problems.append("a reading is lost: it is from before the first step, and not rejected")
    steps = [estimate["step"] for estimate in evidence.estimates]
    problems += [f"step {step} is lost" for step in sorted(set(range(last - first)) - set(steps))]
    problems += [f"step {step} is repeated" for step, n in Counter(steps).items() if n > 1]
    if steps != sorted(steps):
        problems.append("the steps are out of order")

    for estimate in living.latest(evidence):
        step = estimate["step"]
        period = datetime.fromisoformat(estimate["start"]).timestamp() / PERIOD
        if period != first + step or period >= last:
            problems.append(f"step {step} is for the wrong period")
        found = {site["site"]: [site["y"] or 0, site["exposure"]] for site in estimate["sites"]}
        for site in {*found, *cells[period], *(SITES * (not subject.events))}:
            has, due = found.get(site, [0, 0.0]), cells[period][site]
            # Among events, time gives the exposure.
            if has[: 2 - subject.events] != due[: 2 - subject.events]:
                fault = "lost" if has[not subject.events] < due[not subject.events] else "repeated"
                problems.append(f"a reading is {fault} in step {step}: {site} has {has}, not {due}")
            elif site not in found and not (subject.joining or subject.events):
                problems.append(f"{site} is lost from step {step}")
    problems += living.check_revisions(evidence) + living.check_places(subject, evidence, counted)
    problems += living.check_looks(subject, evidence, counted, first, last)
    # An older release's alerts follow other rules, and a rebuild then ends them in silence.
    return problems + (living.check_alerts(evidence) if subject.upgraded_until == 0 else [])


def compare_with_replay(subject, evidence, overrides=()):
    """How what was published differs from what `fieldwatch replay` gives."""
    counted, _ = _sort_out(subject, evidence)
    # A fast clock's readings may still be waiting for their periods.
    last = max(_period(reading) for reading in counted if not _mistimed(reading))
    replayed = _replay(subject, [each for each in counted if _period(each) <= last], overrides)
    published = vars(evidence) | {"maps": _whole_maps(evidence.maps)}
    still_open = len(replayed["estimates"]) - 1
    if subject.revised:
        # Which readings a look or a first version has depends on timing, and so do its alerts.
        sides = (living.latest(evidence), replayed["estimates"])
        published, replayed = (
            {"estimates": [_numbers(subject, e) for e in side]} for side in sides
        )
    problems = []
    exact_from = still_open if subject.upgraded_until is None else subject.upgraded_until
    for kind, messages in replayed.items():
        sides = (published[kind], [each for each in messages if each["step"] < still_open])
        if kind == "alerts" and subject.upgraded_until != 0 and "moment" in subject.settings:
            # The detectors learn from the forecasts as they were published, by either release.
            sides = [[{key: each[key] for key in _EVENT} for each in side] for side in sides]
        if kind == "estimates":
            problems += _compare_releases(subject, *(side[:exact_from] for side in sides))
        pairs = zip_longest(*([e for e in side if e["step"] >= exact_from] for side in sides))
        if differing := [(found or due)["step"] for found, due in pairs if found != due]:
            problems.append(f"{len(differing)} {kind} differ from replay's, from {differing[0]} on")
    return problems


def _replay(subject, counted, overrides):
    """The messages of each kind."""
    wanted = {"alerts": True, "maps": "maps" in subject.settings, "provisional": subject.punctual}
    with tempfile.TemporaryDirectory() as folder:
        readings = Path(folder, "in.jsonl")
        readings.write_text("".join(json.dumps(_as_sent(each)) + "\n" for each in counted))
        files = {kind: Path(folder, kind) for kind in wanted if wanted[kind]}
        command = [sys.executable, "-m", "consumer", "replay", subject.path, readings, *overrides]
        command += [f"--{kind}={file}" for kind, file in files.items()]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        texts = {"estimates": printed} | {kind: file.read_text() for kind, file in files.items()}
    return {"maps": []} | {k: list(map(json.loads, text.splitlines())) for k, text in texts.items()}


def _numbers(subject, estimate):
    """An estimate without its revision, or the alerts that a look may have raised."""
    timed = dict.fromkeys(("alerts", "changes") if subject.looks else ())
    sites = [site | timed for site in estimate["sites"]]
    return estimate | {"revision": None, "sites": sites}


def _whole_maps(messages):
    """Each run of parts as one map. One that is not a whole run in order stays as it is."""
    maps = []
    for _, run in groupby(messages, key=lambda each: each["step"]):
        parts = list(run)
        if [each.get("part") for each in parts] != list(range(1, parts[0].get("parts", 0) + 1)):
            maps += parts
            continue
        whole = {key: value for key, value in parts[0].items() if key not in ("part", "parts")}
        whole["grid"] = [whole["grid"][0], sum(each["grid"][1] for each in parts)]
        for group in ("coordinates", "layers"):
            whole[group] = {
                name: b64encode(b"".join(b64decode(each[group][name]) for each in parts)).decode()
                for name in whole[group]
            }
        maps.append(whole)
    return maps


def _compare_releases(subject, published, replayed):
    """Releases differ in their alerts, maps and robust model, but not in a plain model's field."""

    def agree(found, due):
        if subject.robust:
            return found["lower"] <= due["upper"] and due["lower"] <= found["upper"]
        return all(isclose(found[key], due[key], rel_tol=1e-5, abs_tol=1e-9) for key in found)

    return [
        f"step {found['step']} does not carry on from the older release"
        for found, due in zip(published, replayed, strict=False)
        if not all(
            agree(ours["state"], theirs["state"])
            for ours, theirs in zip(found["sites"], due["sites"], strict=True)
        )
    ]


def _sort_out(subject, evidence):
    """The readings that were not rejected, and what is wrong with the rejections."""
    reasons = defaultdict(list)
    for each in evidence.rejected:
        origin = each["origin"]
        source = origin["topic"], origin["partition"]
        reasons[source, origin["offset"], origin["index"]].append(each["reason"])
    counted, problems = [], []
    for origin, reading, allowed in _readings(subject, evidence.inputs):
        given = reasons.pop(origin, [])
        if len(given) > 1:
            problems.append(f"the rejection of {origin} is repeated")
        if not given and None not in allowed:
            problems.append(f"the rejection of {origin} is lost")
        elif not given:
            counted.append(reading)
        elif given[0] not in allowed:
            problems.append(f"{origin} was wrongly rejected as {given[0]}")
    return counted, problems + [f"{origin} is rejected, but was never sent" for origin in reasons]


def _readings(subject, inputs):
    """Each reading's origin, its content, and the reasons it may get; None stands for counted."""
    seen, reached = set(), defaultdict(float)
    for partition, offset, value in inputs:
        try:
            message = json.loads(value or "")
        except ValueError:
            yield (partition, offset, 0), None, {"undecodable" if value else "empty"}
            continue
        for index, reading in enumerate(message if isinstance(message, list) else [message]):
            if "time" not in reading:
                allowed = {"missing_field"}
            elif reading["site"] not in SITES and "x" not in reading:
                allowed = {"missing_field" if subject.events else "unknown_site"}
            elif abs(reading.get("x", 0)) > BOUND:
                allowed = {"bad_place"}
            elif reading["value"] < 0:
                allowed = {"bad_value"}
            elif _mistimed(reading):
                # It may count in the period that it claims. It must not make any other late.
                allowed = {None, "late", "future", "out_of_range"}
                reading["missed_until"] = inf
            else:
                allowed = {"duplicate" if reading["id"] in seen else None}
                # Its own partition must have passed the deadline. Whether the others had is timing.
                reading["missed_until"] = reached[partition] - GRACE
                deadline = (_period(reading) + 1) * PERIOD + LATENESS * subject.revised
                if subject.fitful or reading["missed_until"] >= deadline:
                    allowed.add("late")
                seen.add(reading["id"])
                reached[partition] = max(reached[partition], reading["time"])
            yield (partition, offset, index), reading, allowed


def _as_sent(reading):
    return {key: value for key, value in reading.items() if key != "missed_until"}


def _mistimed(reading):
    return reading["id"].startswith(MISTIMED)


def _period(reading):
    return int(reading["time"] // PERIOD)
