import pytest

from consumer.ingest.network import load_network, ready_to_filter


@pytest.fixture(scope="module")
def unlisted(tmp_path_factory):
    """Builds a network that has no sites file."""

    def build(*overrides):
        path = tmp_path_factory.mktemp("network") / "network.toml"
        path.write_text('name = "test"\ndiscovery.enabled = true\nfilter.engine = "moment"\n')
        return ready_to_filter(load_network(path, overrides))

    return build
