import pytest

from consumer.ingest.network import load_network

SITES = "site,x,y,tube,name\na,0,0,2,Alder Road\nb,1,0,0.5,Birch Lane\n007,0,1,1,Cedar Hill\n"


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes, exactly as given, to a file in the test's folder."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def network_with(write):
    """Loads a three-site network with the given `--set` overrides."""

    def network_with(*overrides, sites=SITES, toml=""):
        write("sites.csv", sites)
        path = write("network.toml", f'name = "test"\nsites = "sites.csv"\n{toml}')
        return load_network(path, overrides)

    return network_with
