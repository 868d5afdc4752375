"""How large each study is: in the supplement, and by default."""

from dataclasses import replace
from typing import NamedTuple

from filtercore import Particle


class Sizes(NamedTuple):
    """Each `..._cases` counts simulated data sets."""

    proposal_cases: int
    bayes_factor_cases: int
    offline_cases: int
    variance_cases: int
    options: Particle
    """Of the second and third studies. The first has small sizes of its own."""
    long_options: Particle
    offline_sweeps: int


_OPTIONS = Particle(samples=500, proposals=100, sweeps=50)
PAPER = Sizes(30, 30, 30, 100, _OPTIONS, _OPTIONS, 30_000)
REDUCED = Sizes(5, 10, 30, 100, replace(_OPTIONS, samples=200), _OPTIONS, 1500)
