"""Losses and repeats planted in sound evidence, to show that the verifier would notice."""

import copy
from dataclasses import replace

from tests.campaign.verifier import account


def _without(items):
    middle = len(items) // 2
    return items[:middle] + items[middle + 1 :]


def _without_bad(rejected):
    """Less a rejection that no timing could excuse."""
    bad = next(each for each in rejected if each["reason"] in ("unknown_site", "bad_value"))
    return [each for each in rejected if each is not bad]


def _twice(items):
    middle = len(items) // 2
    return items[: middle + 1] + items[middle:]


def _recounted(estimates, times):
    """As if one site's readings in one period had been counted so many times."""
    estimates = copy.deepcopy(estimates)
    site = next(site for site in estimates[0]["sites"] if site["exposure"])
    site["y"], site["exposure"] = times * site["y"], times * site["exposure"]
    return estimates


def _misled(evidence):
    """As if a wrong clock had been believed, and so the first sound reading had not."""
    rejected = {
        (each["origin"]["partition"], each["origin"]["offset"]) for each in evidence.rejected
    }
    partition, offset, _ = next(record for record in evidence.inputs if record[:2] not in rejected)
    origin = {"partition": partition, "offset": offset, "index": 0}
    return [*evidence.rejected, {"origin": origin, "reason": "out_of_range"}]


# What is planted, the words that the verifier must say, and how.
PLANTS = {
    "a lost estimate": ("is lost", lambda e: replace(e, estimates=_without(e.estimates))),
    "a repeated estimate": ("is repeated", lambda e: replace(e, estimates=_twice(e.estimates))),
    "estimates out of order": ("out of order", lambda e: replace(e, estimates=e.estimates[::-1])),
    "a lost reading": (
        "reading is lost",
        lambda e: replace(e, estimates=_recounted(e.estimates, 0)),
    ),
    "a reading counted twice": (
        "reading is repeated",
        lambda e: replace(e, estimates=_recounted(e.estimates, 2)),
    ),
    "a lost rejection": ("is lost", lambda e: replace(e, rejected=_without_bad(e.rejected))),
    "a repeated rejection": ("is repeated", lambda e: replace(e, rejected=_twice(e.rejected))),
    "a sound reading rejected": ("wrongly rejected", lambda e: replace(e, rejected=_misled(e))),
}


def unnoticed(subject, evidence):
    """The plants that the verifier misses."""
    return [
        name
        for name, (words, plant) in PLANTS.items()
        if not any(words in problem for problem in account(subject, plant(evidence)))
    ]
