"""Assigns whole networks to the members of a Kafka group, and keeps them where they are.

The assignment travels in the protocol's user data, and names no partitions. So a rebalance stops
no reading, and two networks can share a readings topic.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)
from msgspec import Struct, json


class Share(Struct, frozen=True):
    """What one member was assigned. Releases of different ages exchange this, and `Offer`."""

    member: str = ""
    networks: frozenset[str] = frozenset()


class Offer(Struct, frozen=True):
    """The networks that a member can serve, and those that it was assigned in `generation`."""

    networks: frozenset[str]
    held: frozenset[str] = frozenset()
    generation: int = -1


def assign_networks(offers: Mapping[str, Offer]) -> dict[str, str]:
    """The member for each network: its holder, unless another has at least two networks fewer."""
    able: dict[str, list[str]] = {}
    for member in sorted(offers):
        for network in offers[member].networks:
            able.setdefault(network, []).append(member)

    # A member that was evicted comes back with a stale claim, so the latest claim is applied last.
    by_age = sorted(offers, key=lambda member: (offers[member].generation, member))
    assigned = {name: m for m in by_age for name in offers[m].held & offers[m].networks}
    load = Counter(assigned.values())

    # Networks without a holder go first, and among them those that few members can serve.
    order = sorted(able, key=lambda network: (network in assigned, len(able[network]), network))
    moved = True
    while moved:
        moved = False
        for network in order:
            holder, lightest = assigned.get(network), min(able[network], key=load.__getitem__)
            if holder is None or load[holder] - load[lightest] > 1:
                assigned[network], moved = lightest, True
                load[lightest] += 1
                if holder is not None:
                    load[holder] -= 1
    return assigned


class NetworkAssignor(AbstractPartitionAssignor):  # type: ignore[misc]
    """`on_share` runs on the client's network thread, so it must only take note."""

    name = "fieldwatch-networks"

    def __init__(self, networks: Iterable[str], on_share: Callable[[Share], None]) -> None:
        self._offer = Offer(frozenset(networks))
        self._on_share = on_share

    def metadata(self, topics: set[str]) -> Any:
        # Sorted, as the broker takes any change in these bytes as a reason to rebalance.
        offer = json.encode(self._offer, order="deterministic")
        return ConsumerProtocolSubscription(version=0, topics=[], user_data=offer)

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        offers = {m.member_id: json.decode(m.metadata.user_data, type=Offer) for m in members}
        shares: dict[str, set[str]] = {member: set() for member in offers}
        for network, member in assign_networks(offers).items():
            shares[member].add(network)
        return {
            member: ConsumerProtocolAssignment(0, [], json.encode(Share(member, frozenset(names))))
            for member, names in shares.items()
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        share = json.decode(assignment.user_data, type=Share)
        self._offer = Offer(self._offer.networks, share.networks, generation)
        self._on_share(share)
