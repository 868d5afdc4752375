"""Losses and repeats planted in sound evidence, to show that the verifier would notice."""

import copy
from dataclasses import replace

from tests.campaign.verifier import account


def _without(items):
    middle = len(items) // 2
    return items[:middle] + items[middle + 1 :]


def _twice(items):
    middle = len(items) // 2
    return items[: middle + 1] + items[middle:]


def _recounted(estimates, times):
    """As if one site's readings in one period had been counted so many times."""
    estimates = copy.deepcopy(estimates)
    site = next(site for site in estimates[0]["sites"] if site["exposure"])
    site["y"], site["exposure"] = times * site["y"], times * site["exposure"]
    return estimates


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
    "a lost rejection": ("is lost", lambda e: replace(e, rejected=e.rejected[1:])),
    "a repeated rejection": ("is repeated", lambda e: replace(e, rejected=_twice(e.rejected))),
}


def unnoticed(subject, evidence):
    """The plants that the verifier misses."""
    return [
        name
        for name, (words, plant) in PLANTS.items()
        if not any(words in problem for problem in account(subject, plant(evidence)))
    ]
