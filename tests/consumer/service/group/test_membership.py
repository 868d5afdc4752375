"""A replica's place in the group, on a real broker."""

import time
from functools import partialmethod

from consumer.service.group.assignor import NetworkAssignor
from consumer.service.servers import Servers
from tests.consumer.service.rig import days
from tests.servers import wait_for


def test_a_slow_rebalance_for_a_new_partition_is_seen_through(rig, monkeypatch):
    # The client starts this rebalance itself, and forgets it if a poll ends in the middle.
    monkeypatch.setattr(
        Servers, "consumer", partialmethod(Servers.consumer, metadata_max_age_ms=200)
    )
    rig.send(days(0, 2))
    replica = rig.serve()
    rig.estimates(1)
    before = replica.metric("fieldwatch_rebalances_total")
    assign, delays = NetworkAssignor.assign, [1.5]

    def slow_once(*arguments):
        time.sleep(delays.pop() if delays else 0)
        return assign(*arguments)

    monkeypatch.setattr(NetworkAssignor, "assign", slow_once)
    rig.add_partition(1)
    wait_for(lambda: not delays, "a rebalance to begin")
    wait_for(lambda: replica.metric("fieldwatch_rebalances_total") > before, "it to end", 30)
    assert rig.metric(replica, "network_owned") == 1
    assert rig.metric(replica, "restores_total") == 1
