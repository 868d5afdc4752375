"""Creating a network's topics, so that they meet the preconditions of the guarantees."""

from collections.abc import Collection, Iterator
from math import inf
from typing import Any

from kafka import errors

from consumer.connections.admin import Admin, values
from consumer.connections.kafka import KafkaConnection
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.network import Network

REPLICAS = 3
"""With these, and two in sync, one broker may be lost with neither a loss nor a stop."""
KEPT_FOR_EVER = ("estimates", "revisions")

_DAY = 86_400


def topics_in_use(network: Network) -> dict[str, str]:
    """The key in `[topics]` of each topic that the service reads or writes, by its name."""
    settings = network.settings
    wanted = {
        "maps": settings.maps.wanted,
        "provisional": settings.window.provisional,
        "revisions": settings.window.lateness,
    }
    return {name: role for name, role in network.topics.roles.items() if wanted.get(role, True)}


def rebuilt_from(network: Network) -> tuple[str, ...]:
    """The roles of the topics that a rebuild reads. Only the alerts topic has the early alerts."""
    window, roles = network.settings.window, ("readings", "rejected", *KEPT_FOR_EVER)
    return (*roles, "alerts") if window.lateness or window.provisional else roles


def readings_needed_for(network: Network) -> float:
    """The seconds for which a reading must be kept: until its period is final, outage included."""
    window = network.settings.window
    lengths = (window.period, window.grace, window.idle, network.settings.topics.max_outage)
    return sum(map(seconds, (*lengths, window.lateness or "0s")))


def retention(config: dict[str, str]) -> float:
    """The seconds for which a topic with these settings keeps a record."""
    milliseconds = int(config.get("retention.ms", 0))
    return inf if milliseconds < 0 else milliseconds / 1000


def ensure_topics(
    kafka: KafkaConnection, network: Network, wanted: Collection[str] | None = None
) -> None:
    """Create those of the network's topics that are missing, and wait until they can be used.

    `wanted` names the topics; by default they are those that a rebuild reads.
    """
    usual = [n for n, role in topics_in_use(network).items() if role in rebuilt_from(network)]
    with Admin(kafka) as admin:
        create_missing(admin, network, wanted or usual)


def create_missing(admin: Admin, network: Network, names: Collection[str]) -> None:
    """Asking first lets a user who may not create topics run on those made for them."""
    existing = admin.topics(names)
    missing = {name: role for name, role in network.topics.roles.items() if name in names}
    missing = {name: role for name, role in missing.items() if name not in existing}
    if not missing:
        return
    # A trial with no settings shows the broker's defaults, which are never lowered.
    defaults = _create(admin, {next(iter(missing)): {}}, validate_only=True)[0]
    kept = max(
        readings_needed_for(network), 7 * _DAY, retention(values(defaults.get("configs") or {}))
    )
    if inputs := [name for name in network.topics.inputs if name in existing]:
        kept = max(kept, *map(retention, admin.configs(inputs, ["retention.ms"]).values()))
    pending, refusal = dict(missing), ""
    for replicas in _replication_factors(network, defaults.get("replication_factor") or 1):
        layouts = {name: _layout(network, role, replicas, kept) for name, role in pending.items()}
        for topic in _create(admin, layouts):
            name, error = topic["name"], errors.for_code(topic["error_code"])
            if error in (errors.NoError, errors.TopicAlreadyExistsError):
                del pending[name]
            else:
                refusal = f"{name}: {topic['error_message'] or error.description}"
        if not pending:
            admin.ask(lambda client: _until_led(client, missing))
            return
    raise UserError(
        f"{network.path}: Kafka refuses to create {refusal.rstrip('.')}; change [topics], or "
        "create it yourself"
    )


def _replication_factors(network: Network, default: int) -> Iterator[int | None]:
    """Those to try, best first. None leaves durability to a broker whose policy insists on that.

    Kafka places replicas on a broker that is down but may not list it, so trying beats counting.
    """
    settings = network.settings.topics
    if settings.replication_factor:
        yield settings.replication_factor
        return
    yield from range(max(REPLICAS, default), (settings.min_insync_replicas or 1) - 1, -1)
    if not settings.min_insync_replicas:
        yield None


def _layout(network: Network, role: str, replicas: int | None, kept: float) -> dict[str, Any]:
    settings, configs = network.settings.topics, {"cleanup.policy": "delete"}
    # A rebuild needs every estimate, and each rejection for as long as its reading is kept.
    lengths = dict.fromkeys(rebuilt_from(network), max(kept, 90 * _DAY))
    length = (lengths | {"readings": kept} | dict.fromkeys(KEPT_FOR_EVER, inf)).get(role)
    if length and (replicas or role != "readings"):
        configs["retention.ms"] = "-1" if length == inf else str(round(1000 * length))
    if replicas:
        in_sync = settings.min_insync_replicas or (2 if replicas >= REPLICAS else 1)
        configs["min.insync.replicas"] = str(in_sync)
        configs["unclean.leader.election.enable"] = "false"
        if length:
            configs["retention.bytes"] = "-1"
    # One partition keeps an output topic in order.
    partitions = settings.partitions if role == "readings" else 1
    return {"num_partitions": partitions, "replication_factor": replicas or -1, "configs": configs}


def _create(admin: Admin, layouts: dict[str, Any], *, validate_only: bool = False) -> list[Any]:
    def question(client: Any) -> list[Any]:
        answer = client.create_topics(layouts, validate_only=validate_only, raise_errors=False)
        for topic in answer["topics"]:
            error = errors.for_code(topic["error_code"])
            if issubclass(error, errors.RetriableError | errors.AuthorizationError):
                raise error(topic["name"])
        return list(answer["topics"])

    return admin.ask(question)


def _until_led(client: Any, names: Collection[str]) -> None:
    try:
        client.wait_for_topics(names, timeout_ms=3000)
    except errors.KafkaTimeoutError:
        raise errors.LeaderNotAvailableError(", ".join(names)) from None
