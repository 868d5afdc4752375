import logging
import uuid
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from consumer.ingest.network import load_network
from tests.consumer.connections.certificates import Authority
from tests.consumer.connections.secure_broker import broker, login  # noqa: F401
from tests.consumer.service import inline
from tests.consumer.service.rig import Rig, days, toolbox


@pytest.fixture
def network(tmp_path):
    """A small network with a name of its own."""
    (tmp_path / "sites.csv").write_text("site,x,y\na,0,0\nb,1,0\nc,0,1\n")
    path = tmp_path / "network.toml"
    path.write_text(
        f'name = "n{uuid.uuid4().hex[:8]}"\nsites = "sites.csv"\n'
        '[window]\ngrace = "0s"\n[filter]\nsamples = 50\nproposals = 10\nsweeps = 2\n'
    )
    return load_network(path)


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def serve(tmp_path, monkeypatch, caplog):
    """Starts a replica in this process, and waits for its first two estimates.

    It uses the connections that are given. The rig itself uses the open addresses of `servers`.
    """
    caplog.set_level(logging.CRITICAL, "kafka")
    with ExitStack() as cleanup:

        def start(servers, kafka=None, redis=None):
            for name, given in (("KafkaConnection", kafka), ("RedisConnection", redis)):
                if given:
                    monkeypatch.setattr(inline, name, lambda *_, given=given: given)
            addresses = SimpleNamespace(kafka=servers.kafka, redis=servers.redis)
            rig = Rig(cleanup.enter_context(toolbox(tmp_path, addresses)), idle="1h")
            rig.send(days(0, 3))
            replica = rig.serve(group=f"fieldwatch-{rig.name}").wait_until_ready()
            rig.estimates(2)
            return rig, replica

        yield start
