"""The table of engines, and the way from a model and a choice of engine to a filter."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

from filtercore.engine import Engine
from filtercore.model import Model, ModelError, Outputs
from filtercore.model.cycles import CYCLES
from filtercore.model.families import family_of
from filtercore.options import Moment, Options, Particle


class EngineEntry(NamedTuple):
    """An engine's options, whose fields are keys of `[filter]`, and where its class is."""

    options: type[Options]
    path: str
    """Imported at first use, since loading kernels is slow and most programs need one engine."""
    full_model: bool
    """Whether it goes beyond the paper's model, to site terms and robust noise."""


ENGINES = {
    "particle": EngineEntry(Particle, "filtercore.particle.engine:ParticleEngine", False),
    "moment": EngineEntry(Moment, "filtercore.moment.engine:MomentEngine", True),
}


def engine_name(options: Options) -> str:
    """The entry that these options belong to. Raises ModelError."""
    for name, known in ENGINES.items():
        if isinstance(options, known.options):
            return name
    choices = ", ".join(f"{known.options.__name__}()" for known in ENGINES.values())
    raise ModelError(f"engine: {options!r} is none of {choices}")


def build_engine(
    model: Model, options: Options, outputs: Outputs, memory_limit: float | None = None
) -> Engine:
    """Raises ModelError for a model that the engine cannot filter within `memory_limit` bytes."""
    name = engine_name(options)
    inner: Callable[..., Engine] = resolve_name(ENGINES[name].path)
    build = partial(inner, model, options, outputs)
    family = family_of(model)
    if family.learnt and not family.censored and not ENGINES[name].full_model:
        raise ModelError(
            f"model.dispersion: the {model.family} family needs it; set it to one reading's "
            f'{family.dispersion_is}, or have it learnt with filter.engine = "moment"'
        )
    if not (cycles := CYCLES.keys() & model.covariates):
        return build(memory_limit)
    if not ENGINES[name].full_model:
        raise ModelError(
            f"model.covariates: {min(cycles)!r} is beyond the {name} engine; "
            'set filter.engine = "moment"'
        )
    cyclic = resolve_name("filtercore.cycles.engine:CyclicEngine")
    engine: Engine = cyclic(build, model, outputs, memory_limit)
    return engine
