"""How networks are assigned."""

from collections import Counter
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from consumer.service.group.assignor import NetworkAssignor, Offer, Share, assign_networks

NETWORKS = frozenset(f"n{number}" for number in range(12))


def holding(assigned, members, generation=1):
    return {
        member: Offer(NETWORKS, frozenset(n for n in assigned if assigned[n] == member), generation)
        for member in members
    }


def test_a_newcomer_takes_its_share_and_nothing_else_moves():
    before = assign_networks(holding({}, "ab"))
    after = assign_networks(holding(before, "abc"))
    assert Counter(after.values()) == {"a": 4, "b": 4, "c": 4}
    assert {after[n] for n in NETWORKS if after[n] != before[n]} == {"c"}


def test_only_the_networks_of_a_member_that_left_move():
    before = assign_networks(holding({}, "abc"))
    after = assign_networks(holding(before, "ab"))
    assert Counter(after.values()) == {"a": 6, "b": 6}
    assert all(after[n] == before[n] for n in NETWORKS if before[n] != "c")


def test_an_evicted_members_stale_claim_loses():
    one = frozenset({"n"})
    for old, new in ("ab", "ba"):
        assert assign_networks({old: Offer(one, one, 3), new: Offer(one, one, 4)}) == {"n": new}


def test_the_first_releases_offer_and_share_are_still_understood():
    shares = []
    assignor = NetworkAssignor(["n"], shares.append)
    offer = SimpleNamespace(user_data=b'{"networks":["m","n"],"held":["n"],"generation":3}')
    assigned = assignor.assign(None, [SimpleNamespace(member_id="old", metadata=offer)])["old"]
    first = SimpleNamespace(user_data=b'{"member":"old","networks":["m","n"]}')
    for assignment in (assigned, first):
        assignor.on_assignment(assignment, 4)
    assert shares == [Share("old", frozenset("mn"))] * 2


some = st.frozensets(st.sampled_from(sorted(NETWORKS)))


@given(st.dictionaries(st.sampled_from("abcde"), st.builds(Offer, some, some, st.integers(0, 3))))
def test_every_network_goes_to_a_member_that_offers_it_and_the_deal_is_settled(offers):
    assigned = assign_networks(offers)
    assert assigned.keys() == {network for offer in offers.values() for network in offer.networks}
    load = Counter(assigned.values())
    for network, member in assigned.items():
        assert network in offers[member].networks
        assert all(load[member] <= load[m] + 1 for m in offers if network in offers[m].networks)
    again = {
        member: Offer(offer.networks, frozenset(n for n in assigned if assigned[n] == member), 9)
        for member, offer in offers.items()
    }
    assert assign_networks(again) == assigned
