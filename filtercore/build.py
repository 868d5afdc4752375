"""The table of engines, and the way from a model and a choice of engine to a filter."""

from collections.abc import Callable, Mapping
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

from filtercore.engine import Engine
from filtercore.model import Model, ModelError, Outputs
from filtercore.model.cycles import CYCLES
from filtercore.model.families import family_of
from filtercore.model.lags import LAGS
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
_WRAPPERS: dict[str, Mapping[str, object]] = {
    "filtercore.lagged:LaggedEngine": LAGS,
    "filtercore.cycles.engine:CyclicEngine": CYCLES,
}
"""The engines that wrap another, from the inside out, and the covariates that ask for each."""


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
    if not ENGINES[name].full_model:
        _check_plain(model, name)

    def innermost(model: Model, outputs: Outputs, limit: float | None) -> Engine:
        engine: Engine = resolve_name(ENGINES[name].path)(model, options, outputs, limit)
        return engine

    build: Callable[[Model, Outputs, float | None], Engine] = innermost
    for path, terms in _WRAPPERS.items():
        if terms.keys() & model.covariates:
            build = partial(resolve_name(path), build)
    return build(model, outputs, memory_limit)


def _check_plain(model: Model, name: str) -> None:
    family = family_of(model)
    if family.learnt and not family.censored:
        raise ModelError(
            f"model.dispersion: the {model.family} family needs it; set it to one reading's "
            f'{family.dispersion_is}, or have it learnt with filter.engine = "moment"'
        )
    beyond = [f"model.covariates: {term!r}" for term in model.covariates if term in CYCLES | LAGS]
    if beyond := beyond + ["model.freedom"] * (model.freedom is not None):
        raise ModelError(f'{beyond[0]} is beyond the {name} engine; set filter.engine = "moment"')
