"""What a replica does for each network before it offers to serve it."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np
from kafka.admin import ConfigResource
from redis import ResponseError

from consumer.connections.topics import ensure_topics
from consumer.pipeline.estimator import Estimator
from consumer.pipeline.tally import ClosedPeriod
from consumer.service.commit import OVERHEAD_BYTES
from consumer.service.servers import Servers
from schemas.errors import UserError
from schemas.network import Network

log = logging.getLogger(__name__)

_RETENTION = ("retention.ms", "retention.bytes")


def prepare_topics(servers: Servers, admin: Any, network: Network, estimator: Estimator) -> None:
    """Create the missing topics, and refuse a message that the broker would."""
    sizes = estimator.largest_message()
    ensure_topics(
        servers.kafka, network, [network.topics.readings, network.topics.rejected, *sizes]
    )
    resources = [ConfigResource("topic", t, ["max.message.bytes", *_RETENTION]) for t in sizes]
    described = admin.describe_configs(resources, config_filter="all")["topic"]
    kept = described[network.topics.estimates]
    if limits := [key for key in _RETENTION if key in kept and int(kept[key]["value"]) >= 0]:
        log.warning(
            "%s drops old estimates, which a rebuild needs; set its %s to -1",
            network.topics.estimates,
            " and ".join(limits),
            extra={"network": network.name},
        )
    for topic, size in sizes.items():
        # Without the right to describe a topic's settings we get none, and can only try.
        limit = described[topic].get("max.message.bytes")
        if limit and size + OVERHEAD_BYTES > int(limit["value"]):
            fewer = "map points" if topic == network.topics.maps else "sites or horizons"
            raise UserError(
                f"{network.path}: a message on {topic} may need {size + OVERHEAD_BYTES:,} bytes, "
                f"and the topic takes {int(limit['value']):,}; raise its max.message.bytes, or "
                f"use fewer {fewer}"
            )


def check_eviction(servers: Servers) -> None:
    """Warn of a Redis that may drop snapshots. A managed one may not say."""
    with suppress(ResponseError):
        memory = servers.redis.info("memory")
        policy = str(memory.get("maxmemory_policy"))
        if memory.get("maxmemory") and policy.startswith("allkeys"):
            log.warning(
                "Redis may evict snapshots (maxmemory-policy is %s), and each loss costs a "
                "rebuild; use noeviction",
                policy,
            )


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
