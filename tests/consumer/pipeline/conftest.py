import json
import sys

import pytest

from consumer.cli import main
from consumer.ingest.network import load_network, ready_to_filter

SITES = "site,x,y,height,limit\na,0,0,1,5\nb,1,0,3,\nc,0,1,2,50\n"
NETWORK = """
name = "test"
sites = "sites.csv"
filter = { samples = 40, proposals = 10, sweeps = 3 }
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Builds a network of the sites a, b and c, with settings overridden as by `--set`."""

    def build(*overrides, sites=SITES):
        folder = tmp_path_factory.mktemp("network")
        (folder / "sites.csv").write_text(sites)
        (folder / "network.toml").write_text(NETWORK)
        return ready_to_filter(load_network(folder / "network.toml", overrides))

    return build


@pytest.fixture
def command(monkeypatch, capfd):
    """Runs `fieldwatch` in this process, and gives its standard output and error."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fieldwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        captured = capfd.readouterr()
        assert stopped.value.code == status, captured.err
        return captured

    return run


@pytest.fixture
def replayed(command, network, tmp_path):
    """The estimates that `replay` prints for a CSV file's text, with these settings."""

    def run(text, *settings, flags=(), **sites):
        (tmp_path / "replayed.csv").write_text(text)
        flags = [*flags, *(f"--set={setting}" for setting in settings)]
        out = command("replay", network(**sites).path, tmp_path / "replayed.csv", *flags).out
        return [json.loads(line) for line in out.splitlines()]

    return run
