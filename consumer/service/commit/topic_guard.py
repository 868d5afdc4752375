"""Notices what operators do to a network's topics while it is being served."""

from msgspec import structs

from consumer.connections.admin import Admin
from consumer.connections.audit import UNAVAILABLE, audit_kafka
from consumer.connections.topics import topics_in_use
from consumer.service.servers import TopicChangedError
from schemas.finding import Finding
from schemas.network import OUTPUTS, Network
from schemas.snapshot import Checkpoint


class TopicGuard:
    """Holds the topics to the ids that they have when it is made.

    The client reads and writes by name, so to it a topic that is made anew is the same topic.
    """

    def __init__(self, admin: Admin, network: Network) -> None:
        self._admin, self._network = admin, network
        self._ids = _ids(admin, network)
        roles = network.topics.roles
        self._outputs = {roles[n]: found for n, found in self._ids.items() if roles[n] in OUTPUTS}

    def verify(self) -> None:
        """Raises TopicChangedError."""
        for name, found in _ids(self._admin, self._network).items():
            if found != self._ids[name]:
                raise TopicChangedError(f"{name} was deleted and made anew")

    def replaced(self, checkpoint: Checkpoint) -> list[Finding]:
        """The output topics that are not those of `checkpoint`."""
        findings = []
        for role in self._replaced(checkpoint):
            name = getattr(self._network.topics, role)
            text = (
                f"{name} was made anew, or is another topic than before, so it lacks what was "
                f"published before step {checkpoint.steps}; that is not published again"
            )
            findings.append(Finding("topic_replaced", name, text))
        return findings

    def stamp(self, checkpoint: Checkpoint) -> Checkpoint:
        """The checkpoint, as of these output topics."""
        if "rejected" in self._replaced(checkpoint):
            inputs = {n: structs.replace(i, rejected_from=0) for n, i in checkpoint.inputs.items()}
            checkpoint = structs.replace(checkpoint, rejected_from=0, inputs=inputs)
        return structs.replace(checkpoint, output_ids=self._outputs)

    def _replaced(self, checkpoint: Checkpoint) -> list[str]:
        before = checkpoint.output_ids
        return [r for r, found in self._outputs.items() if before.get(r) not in (None, "", found)]


def diagnose(admin: Admin, network: Network) -> str:
    """Why Kafka did not finish a call. The client retries in silence, and then only times out.

    Raises KafkaError if the cluster does not answer at all.
    """
    try:
        _ids(admin, network)
    except TopicChangedError as error:
        return str(error)
    if unavailable := [f.text for f in audit_kafka(admin, network) if f.code == UNAVAILABLE]:
        return unavailable[0]
    if silent := admin.silent_brokers():
        return (
            f"Kafka answers, but not {' or '.join(silent)}; check that broker, the link to it "
            "and its advertised.listeners"
        )
    return "a call to Kafka was interrupted, as when a broker stops or a leader moves; trying again"


def _ids(admin: Admin, network: Network) -> dict[str, str]:
    names = topics_in_use(network)
    topics = admin.topics(names)
    if missing := [name for name in names if name not in topics]:
        raise TopicChangedError(
            f"the topic {' and the topic '.join(missing)} {'were' if missing[1:] else 'was'} "
            "deleted; create it again, or restart the service to have it created"
        )
    return {name: topics[name].id for name in names}
