"""The verifier's rules for revisions, provisional estimates, sites that come and go, and alerts."""

from collections import Counter, defaultdict
from datetime import datetime
from itertools import pairwise
from math import floor

from tests.campaign.subjects import LOOK, PERIOD


def site_of(subject, reading):
    """The site that a reading counts for."""
    return f"{floor(reading['x'])},{floor(reading['y'])}" if subject.events else reading["site"]


def latest(evidence):
    """The estimates, each in its latest version."""
    revised = {each["step"]: each for each in evidence.revisions}
    return [revised.get(each["step"], each) for each in evidence.estimates]


def check_revisions(evidence):
    """Each period's revisions are numbered from 1, and none has less than the version before."""
    versions, problems = defaultdict(list), []
    for each in (*evidence.estimates, *evidence.revisions):
        versions[each["step"]].append(each)
    for step, found in versions.items():
        numbers = [each.get("revision", 0) for each in found]
        problems += _in_sequence(numbers, range(max(numbers) + 1), f"step {step}'s revision {{}}")
        readings = (each["diagnostics"]["readings"] for each in found)
        if any(later < earlier for earlier, later in pairwise(readings)):
            problems.append(f"a reading is lost between two versions of step {step}")
    return problems


def check_looks(subject, evidence, counted, first, last):
    """Each look is there once. It has the readings that were in time for it, and no later ones.

    Each of `counted` has `missed_until`: a look up to that time may have been taken before it came.
    """
    times = [_seconds(each["as_of"]) for each in evidence.provisional]
    # The first period's looks begin after the first reading that was in time for one.
    start = min([*times, (first + 1) * PERIOD])
    due = [t for t in range(first * PERIOD, last * PERIOD, LOOK) if t % PERIOD and t >= start]
    problems = _in_sequence(times, due if subject.looks else [], "the look as of {}")
    by_period = defaultdict(list)
    for reading in counted:
        by_period[reading["time"] // PERIOD].append(reading)
    for as_of, look in zip(times, evidence.provisional, strict=True):
        before = [reading for reading in by_period[as_of // PERIOD] if reading["time"] < as_of]
        surely = sum(reading["missed_until"] < as_of for reading in before)
        if not surely <= (found := look["diagnostics"]["readings"]) <= len(before):
            fault = "lost" if found < surely else "repeated"
            problems.append(f"a reading is {fault} in the look as of {as_of}")
    return problems


def check_places(subject, evidence, counted):
    """A site that was discovered is published where one of its readings put it."""
    places = defaultdict(set)
    for reading in counted:
        if "x" in reading:
            place = (reading["x"], reading["y"])
            centre = tuple(floor(each) + 0.5 for each in place)
            places[site_of(subject, reading)].add(centre if subject.events else place)
    return [
        f"{site['site']} is in the wrong place in step {estimate['step']}"
        for estimate in latest(evidence)
        for site in estimate["sites"]
        if site["site"] in places
        and (site.get("x"), site.get("y_coordinate")) not in places[site["site"]]
    ]


def check_alerts(evidence):
    """Each is raised once and cleared at most once, and those left open are the estimates'."""
    events, problems = defaultdict(list), []
    for each in evidence.alerts:
        events[each["id"]].append(each)
    for name, found in events.items():
        told = [each["event"] for each in found]
        problems += _in_sequence(
            told, ["raised", "cleared"][: 1 + ("cleared" in told)], f"{name} {{}}"
        )
    held = {(e[0]["site"], e[0]["kind"]) for e in events.values() if e[-1]["event"] == "raised"}
    final = max(latest(evidence), key=lambda estimate: estimate["step"])
    due = {(site["site"], kind) for site in final["sites"] for kind in site.get("alerts", ())}
    return problems + [f"an event of the alert {each} is lost" for each in sorted(held ^ due)]


def _in_sequence(found, due, name):
    """How `found` differs from `due`. `name` has a place for the item."""
    counts, due = Counter(found), list(due)
    problems = [f"{name.format(item)} is lost" for item in due if item not in counts]
    problems += [f"{name.format(item)} is repeated" for item, n in counts.items() if n > 1]
    problems += [f"{name.format(item)} was never due" for item in counts.keys() - due]
    if not problems and found != due:
        problems.append(f"from {name.format(found[0])} on, some are out of order")
    return problems


def _seconds(time):
    return int(datetime.fromisoformat(time).timestamp())
