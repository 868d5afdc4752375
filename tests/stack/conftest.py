import socket
import uuid

import pytest

from consumer.stack.processes import LOOPBACK
from schemas.network import load_network
from tests.stack.certificates import Authority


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


@pytest.fixture
def closed_port():
    """The address of a port that we hold, and that refuses connections."""
    with socket.socket() as held:
        held.bind((LOOPBACK, 0))
        yield f"{LOOPBACK}:{held.getsockname()[1]}"


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))
