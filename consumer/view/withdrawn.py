"""Which published messages a rewind has taken back."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from kafka.errors import GroupAuthorizationFailedError
from msgspec import Struct

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import read_last
from consumer.service.commit import checkpoints
from schemas.errors import UserError
from schemas.messages.codec import decode
from schemas.network import Network
from schemas.snapshot import Checkpoint


class _Stepped(Struct):
    network: str
    step: int


def standing(
    records: Iterable[Any], kafka: KafkaConnection, network: Network, kind: str
) -> Iterator[Any]:
    """The records of the topic that `kind` names in `[topics]`, less those taken back."""
    last = _last_commit(kafka, network)
    for record in records:
        if last and last.rewinds:
            # The caller says what is wrong with a record that is no message.
            with suppress(UserError):
                message = decode(record.value or b"", _Stepped)
                ours = message.network == network.name
                if ours and last.withdraws(kind, record.offset, message.step):
                    continue
        yield record


def _last_commit(kafka: KafkaConnection, network: Network) -> Checkpoint | None:
    records = read_last(kafka, network.topics.estimates, 1)
    found = [checkpoints.from_headers(record.headers) for record in records]
    # Only the offsets know of a rewind until the next estimate, but a reader may not see them.
    with suppress(GroupAuthorizationFailedError), Admin(kafka) as admin:
        group = checkpoints.identity(network)
        offsets = admin.ask(lambda client: client.list_group_offsets(group))[group]
        found.append(checkpoints.from_offsets(offsets.values()))
    return checkpoints.latest(each for each in found if each and each.network == network.name)
