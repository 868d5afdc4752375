"""Losses and repeats planted in sound evidence, to show that the verifier would notice."""

import copy
from dataclasses import replace

from tests.campaign.living import latest
from tests.campaign.verifier import account

_BAD = ("unknown_site", "bad_value", "missing_field")


def _without(items):
    middle = len(items) // 2
    return items[:middle] + items[middle + 1 :]


def _without_bad(rejected):
    """Less a rejection that no timing could excuse."""
    bad = next(each for each in rejected if each["reason"] in _BAD)
    return [each for each in rejected if each is not bad]


def _twice(items):
    middle = len(items) // 2
    return items[: middle + 1] + items[middle:]


def _recounted(evidence, times):
    """As if one site's readings in one period had been counted so many times."""
    evidence = copy.deepcopy(evidence)
    site = next(site for site in latest(evidence)[0]["sites"] if site["y"])
    site["y"], site["exposure"] = times * site["y"], times * site["exposure"]
    return evidence


def _looked(provisional, times):
    """As if the fullest look had counted each reading so many times."""
    provisional = copy.deepcopy(provisional)
    max(provisional, key=lambda look: look["diagnostics"]["readings"])["diagnostics"][
        "readings"
    ] *= times
    return provisional


def _unrevised(evidence):
    """As if the late readings of one period had been taken in, and then forgotten."""
    amended = next(
        new["step"]
        for old, new in zip(evidence.estimates, latest(evidence), strict=True)
        if old["diagnostics"]["readings"] != new["diagnostics"]["readings"]
    )
    return [each for each in evidence.revisions if each["step"] != amended]


def _superseded(revisions):
    """Less a revision that a later one has replaced."""
    steps = [each["step"] for each in revisions]
    first = next(each for each in revisions if steps.count(each["step"]) > 1)
    return [each for each in revisions if each is not first]


def _discovered(evidence, change):
    """With `change(sites, place)` done to the first discovered site that has a reading."""
    evidence = copy.deepcopy(evidence)
    found = (
        (estimate["sites"], place)
        for estimate in latest(evidence)
        for place, site in enumerate(estimate["sites"])
        if site.get("origin") == "discovered" and site["y"]
    )
    change(*next(found))
    return evidence


def _other_topic(subject, rejected):
    """As if a bad reading had been blamed on the same offset of another topic."""
    bad = next(each for each in rejected if each["reason"] in _BAD)
    other = next(topic for topic in subject.topics if topic != bad["origin"]["topic"])
    return [*_without_bad(rejected), bad | {"origin": bad["origin"] | {"topic": other}}]


def _misled(evidence):
    """As if a wrong clock had been believed, and so the first sound reading had not."""
    origins = (each["origin"] for each in evidence.rejected)
    rejected = {((each["topic"], each["partition"]), each["offset"]) for each in origins}
    (topic, partition), offset, _ = next(r for r in evidence.inputs if r[:2] not in rejected)
    origin = {"topic": topic, "partition": partition, "offset": offset, "index": 0}
    return [*evidence.rejected, {"origin": origin, "reason": "out_of_range"}]


# What is planted, the words that the verifier must say, and how.
PLANTS = {
    "a lost estimate": ("is lost", lambda e: replace(e, estimates=_without(e.estimates))),
    "a repeated estimate": ("is repeated", lambda e: replace(e, estimates=_twice(e.estimates))),
    "estimates out of order": ("out of order", lambda e: replace(e, estimates=e.estimates[::-1])),
    "a lost reading": ("reading is lost", lambda e: _recounted(e, 0)),
    "a reading counted twice": ("reading is repeated", lambda e: _recounted(e, 2)),
    "a lost rejection": ("is lost", lambda e: replace(e, rejected=_without_bad(e.rejected))),
    "a repeated rejection": ("is repeated", lambda e: replace(e, rejected=_twice(e.rejected))),
    "a sound reading rejected": ("wrongly rejected", lambda e: replace(e, rejected=_misled(e))),
}
_LOOKS = {
    "a lost look": ("is lost", lambda e: replace(e, provisional=_without(e.provisional))),
    "a repeated look": ("is repeated", lambda e: replace(e, provisional=_twice(e.provisional))),
    "looks out of order": ("out of order", lambda e: replace(e, provisional=e.provisional[::-1])),
    "a look that lacks readings": (
        "lost in the look",
        lambda e: replace(e, provisional=_looked(e.provisional, 0)),
    ),
    "a look that counts twice": (
        "repeated in the look",
        lambda e: replace(e, provisional=_looked(e.provisional, 2)),
    ),
}
_REVISIONS = {
    "a lost late reading": ("reading is lost", lambda e: replace(e, revisions=_unrevised(e))),
    "a repeated revision": ("is repeated", lambda e: replace(e, revisions=_twice(e.revisions))),
}
_SUPERSEDED = {
    "a lost revision": ("is lost", lambda e: replace(e, revisions=_superseded(e.revisions))),
}
_PLACES = {
    "a lost site": ("reading is lost", lambda e: _discovered(e, list.pop)),
    "a misplaced site": (
        "wrong place",
        lambda e: _discovered(e, lambda sites, place: sites[place].update(x=-7.0)),
    ),
}
_ALERTS = {
    "a lost alert": ("is lost", lambda e: replace(e, alerts=e.alerts[1:])),
    "a repeated alert": ("is repeated", lambda e: replace(e, alerts=_twice(e.alerts))),
}


def plants_for(subject, evidence):
    """Those that there is something to plant in."""
    topics = {
        "a rejection of the wrong topic": (
            "is lost",
            lambda e: replace(e, rejected=_other_topic(subject, e.rejected)),
        )
    }
    kinds = (
        (PLANTS, True),
        (_LOOKS, subject.looks),
        (_REVISIONS, subject.revised),
        (_SUPERSEDED, any(each["revision"] > 1 for each in evidence.revisions)),
        (_PLACES, subject.joining or subject.events),
        (_ALERTS, evidence.alerts and subject.upgraded_until == 0),
        (topics, subject.gateways > 1),
    )
    return {name: plant for plants, apt in kinds if apt for name, plant in plants.items()}


def unnoticed(subject, evidence):
    """The plants that the verifier misses."""
    return [
        name
        for name, (words, plant) in plants_for(subject, evidence).items()
        if not any(words in problem for problem in account(subject, plant(evidence)))
    ]
