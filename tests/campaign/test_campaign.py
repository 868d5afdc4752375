"""The campaign's own parts. tests/consumer/service/test_cluster.py runs a short one."""

import socket
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import asdict

import pytest

from consumer.local.stack.processes import LOOPBACK
from tests.campaign import results
from tests.campaign.deck import DECK, OPENING, ROUND, deal
from tests.campaign.faults import Faults
from tests.campaign.links import Link
from tests.campaign.run import Volley
from tests.servers import wait_for


def test_the_verifier_shares_no_code_with_the_service():
    script = "import sys, tests.campaign.verifier; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "confluent_kafka" in loaded
    assert not {"consumer", "schemas", "filtercore", "kafka"}.intersection(loaded)


def test_the_seed_decides_the_faults_and_each_kind_has_its_share():
    first, again, other = (deal(ROUND, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first[:2] == [[name] for name in OPENING]
    dealt = Counter(name for volley in first for name in volley)
    assert dealt == {name: copies for name, (copies, _) in DECK.items()}
    assert all(hasattr(Faults, name) for name in DECK)
    assert sum(map(len, deal(10, 1))) == 10


def test_faults_that_strike_together_share_no_target():
    for volley in deal(ROUND, 1):
        targets = [target for name in volley for target in DECK[name][1]]
        assert len(targets) == len(set(targets))


def test_a_link_holds_bytes_back_while_stalled_and_hangs_up_when_cut():
    with socket.create_server((LOOPBACK, 0)) as listener, closing(Link()) as link:
        port = link.route(lambda: listener.getsockname()[1])
        with socket.create_connection((LOOPBACK, port)) as client, listener.accept()[0] as server:
            with link.stalled():
                client.sendall(b"late")
                wait_for(lambda: link.harmed, interval=0.01)
                with pytest.raises(BlockingIOError):
                    server.recv(4, socket.MSG_DONTWAIT)
            assert server.recv(4) == b"late"
            with link.cut():
                assert (client.recv(1), server.recv(1)) == (b"", b"")


def test_rounds_add_up_and_only_faults_that_struck_in_a_sound_one_count(tmp_path):
    def add(seed, problems, *volleys):
        result = {"seed": seed, "commit": "abc", "seconds": 30, "cpu": 10, "logs": "kept"}
        result["figures"] = {}
        found = {"problems": problems, "volleys": [asdict(Volley(*each)) for each in volleys]}
        results.append(tmp_path / "results", result | found)

    add("1.1", [], (["flush_redis"], [], 1, 2, 3), (["upgrade"], ["flush_redis"], 9, 9, 9))
    add("2.1", [], (["flush_redis", "kill_a_broker"], [], 4, 6, 8))
    add("3.1", ["step 1 is lost"], (["flush_redis"], [], 50, 50, 50))
    table = results.table(results.load(tmp_path / "results"))
    assert "| flush redis | 2 | 1 | 2.5 | 4.0 | 1.0 | 6.0 |" in table
    assert "4 faults struck in 1.0 minutes, 15.0 s and 5.0 s of CPU for each" in table
    assert "FAILED: round 3.1 (logs in kept): step 1 is lost" in table
