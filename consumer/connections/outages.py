"""The errors of a cluster that answers but is in trouble, in words."""

import re

from kafka import errors

_CAUSES = {
    (errors.NotEnoughReplicasError, errors.NotEnoughReplicasAfterAppendError): (
        "has too few in-sync replicas to take a write; bring back the brokers that are down"
    ),
    (
        errors.UnknownBrokerIdError,
        errors.LeaderNotAvailableError,
        errors.NotLeaderForPartitionError,
        errors.OffsetNotAvailableError,
        errors.StaleMetadata,
    ): "is electing a partition's leader; if that lasts, bring back the brokers that are down",
    (
        errors.CoordinatorLoadInProgressError,
        errors.CoordinatorNotAvailableError,
        errors.NotCoordinatorError,
    ): "is moving a coordinator; if that lasts, bring back the brokers that are down",
    (errors.OffsetOutOfRangeError, errors.LogTruncationError): (
        "no longer has the offset being read: records were deleted, or a log was truncated"
    ),
    (errors.UnknownTopicOrPartitionError,): "lacks a topic or partition that was in use",
}


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    # The client raises this for a partition with no leader, and for a broker that has just joined.
    return issubclass(_kind(error), errors.RetriableError | errors.UnknownBrokerIdError)


def outage(servers: str, error: BaseException) -> str | None:
    """One sentence, if `error` is of a known kind."""
    causes = (cause for kinds, cause in _CAUSES.items() if issubclass(_kind(error), kinds))
    return next((f"Kafka at {servers} {cause}" for cause in causes), None)


def _kind(error: BaseException) -> type:
    """A producer passes on the errors of a transaction only as text."""
    code = re.search(r"\[Error (\d+)\]", str(error)) if type(error) is errors.KafkaError else None
    kind: type = errors.for_code(int(code[1])) if code else type(error)
    return kind
