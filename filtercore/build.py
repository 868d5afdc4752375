"""From a model and a choice of engine to a filter."""

from filtercore.engine import Engine
from filtercore.model import Model, Outputs
from filtercore.options import Moment, Particle


def build_engine(
    model: Model, options: Particle | Moment, outputs: Outputs, memory_limit: float | None = None
) -> Engine:
    """Raises ModelError for a model that the engine cannot filter within `memory_limit` bytes."""
    # Imported here, since loading an engine's kernels is slow and most programs need only one.
    if isinstance(options, Moment):
        from filtercore.moment import MomentEngine

        return MomentEngine(model, outputs, memory_limit)
    from filtercore.particle import ParticleEngine

    return ParticleEngine(model, options, outputs, memory_limit)
