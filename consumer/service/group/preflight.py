"""What a replica does for each network before it offers to serve it."""

import numpy as np

from consumer.connections.admin import Admin
from consumer.connections.topics import create_missing, topics_in_use
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.aggregate import ClosedPeriod
from consumer.service.commit.limits import Limits
from schemas.network import Network


def prepare_topics(admin: Admin, network: Network) -> None:
    """Create the missing topics, and refuse a message that the broker would."""
    create_missing(admin, network, topics_in_use(network))
    Limits(admin, network).check()


def kernels_of(network: Network) -> tuple[object, ...]:
    """Networks that agree on this run the same compiled code."""
    model, options = network.settings.model, network.settings.filter
    engine = (options.engine, options.variant, options.proposal)
    outputs = (network.settings.estimates, network.settings.maps.wanted)
    return (*engine, model.family, model.correlation, model.noise, *outputs)


def warm_up(network: Network, estimator: Estimator) -> None:
    """Compile or load the kernels now, so that a standby's first estimate does not wait for it."""
    sites, covariates = len(network.sites.ids), len(network.settings.model.varying)
    memory = estimator.start()
    # The first step has no past, so it takes another path than the rest.
    for number in range(2):
        ones, varying = np.ones(sites), np.zeros((sites, covariates))
        memory, output = estimator.step(
            memory, ClosedPeriod(number, ones, ones, varying, {}, sites)
        )
        output.messages()
