"""The choice of engine, and its settings."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Options:
    """What each engine's options derive from."""


@dataclass(frozen=True, kw_only=True)
class Particle(Options):
    """The paper's Algorithms 1 and 2."""

    variant: Literal["corrected", "paper"] = "corrected"
    proposal: Literal["gaussian", "mean", "skew"] = "mean"
    seed: int = 0
    samples: int | tuple[int, ...] = 500
    """L: the samples kept at each point of the coarse grid, or one L_k for each."""
    proposals: int = 100
    """N: the proposals drawn for each sample."""
    sweeps: int = 20
    """The Gibbs iterations of each step."""


@dataclass(frozen=True)
class Moment(Options):
    """The deterministic engine, which integrates the field out."""

    approximation: Literal["none", "local"] = "none"
    """With "local", time and memory grow only in proportion to the sites."""
