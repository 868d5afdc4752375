"""A network's messages as its readers want them, for `tail` and the report."""

from collections.abc import Generator
from contextlib import closing, suppress
from functools import partial
from typing import Any

from kafka.errors import GroupAuthorizationFailedError

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import read_backwards, read_topic
from consumer.service.commit import checkpoints
from consumer.service.recovery.versions import Revisions, standing
from schemas.network import Network
from schemas.snapshot import Checkpoint


def read_published(
    kafka: KafkaConnection, network: Network, kind: str, *, until_end: bool, revised: bool = True
) -> Generator[Any, None, None]:
    """The records of the topic that `kind` names in `[topics]`, less those taken back.

    With `revised`, each estimate that has been revised by now gives way to its latest revision.
    """
    read = partial(read_topic, kafka, from_start=True)
    last = _last_commit(kafka, network)
    with closing(read(getattr(network.topics, kind), until_end=until_end)) as records:
        found = standing(records, kind, last)
        # Without the right to see the offsets, the last commit that is known may be an older one.
        late = network.settings.window.lateness
        if revised and kind == "estimates" and last and (last.revisions or late):
            revisions = Revisions(partial(read, network.topics.revisions, until_end=True), last)
            found = revisions.applied_to(found)
        yield from found


def _last_commit(kafka: KafkaConnection, network: Network) -> Checkpoint | None:
    with closing(read_backwards(kafka, network.topics.estimates)) as records:
        carried = (checkpoints.from_headers(record.headers) for record in records)
        found = [next((each for each in carried if each and each.network == network.name), None)]
    # Only the offsets know of a rewind until the next estimate, but a reader may not see them.
    with suppress(GroupAuthorizationFailedError), Admin(kafka) as admin:
        group = checkpoints.identity(network)
        offsets = admin.ask(lambda client: client.list_group_offsets(group))[group]
        found.append(checkpoints.from_offsets(offsets.values()))
    return checkpoints.latest(each for each in found if each and each.network == network.name)
