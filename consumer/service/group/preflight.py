"""What a replica does for each network before it offers to serve it."""

import numpy as np

from consumer.connections.admin import Admin
from consumer.connections.topics import create_missing, topics_in_use
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod, Due, Look
from consumer.pipeline.windows.fixes import Whereabouts
from consumer.service.commit.limits import Limits
from schemas.durations import seconds
from schemas.network import Network

_STAND_INS = 3


def prepare_topics(admin: Admin, network: Network) -> None:
    """Create the missing topics, and refuse a message that the broker would."""
    create_missing(admin, network, topics_in_use(network))
    Limits(admin, network).check()


def kernels_of(network: Network) -> tuple[object, ...]:
    """Networks that agree on this run the same compiled code."""
    model, options = network.settings.model, network.settings.filter
    engine = (options.engine, options.approximation, options.variant, options.proposal)
    outputs = (network.settings.estimates, network.settings.maps.wanted)
    living = (bool(network.settings.window.provisional), network.settings.discovery.enabled)
    return (*engine, model.family, model.correlation, model.noise, *outputs, *living)


def warm_up(network: Network, estimator: Estimator) -> None:
    """Compile or load the kernels now, so that a standby's first estimate does not wait for it."""
    settings, sites, heard = network.settings, len(network.sites.ids), None
    if settings.discovery.enabled:
        heard = {f"stand-in {n}": Whereabouts((1.0 + n, 1.0 + n % 2)) for n in range(_STAND_INS)}
        sites = len(heard)
    ones, varying = np.ones(sites), np.zeros((sites, len(settings.model.varying)))
    # The first step has no past, so it takes another path than the rest.
    work: list[Due] = [ClosedPeriod(n, ones, ones, varying, {}, sites, heard=heard) for n in (0, 1)]
    if cut := settings.window.provisional:
        part = ClosedPeriod(2, ones, ones, varying, {}, sites, np.ones((2, 1, sites)), heard)
        work.append(Look(part, Calendar(settings.window).start(2) + seconds(cut)))
    memory = estimator.start()
    for due in work:
        memory, outputs = estimator.advance(memory, due)
        for output in outputs:
            output.messages()
