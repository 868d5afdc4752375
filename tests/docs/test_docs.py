"""The commands in the README and the tutorial work."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.deploy.deployed import DEPLOY, ROOT
from tests.docs.shell import Shell, blocks
from tests.servers import in_process


@pytest.fixture
def clone(tmp_path):
    """Stands for a clone after `make setup`, so that the commands leave nothing in this one."""
    for name in ("Makefile", "pyproject.toml", "requirements.lock", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    return tmp_path


def follow(page, workspace, folder):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("FIELDWATCH_")}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = Shell(workspace, folder, {**environment, "PATH": path})
    found = blocks(page)
    assert found
    for block in found:
        shell.follow(block)
    shell.close()


def test_the_commands_in_the_readme_work(workspace, clone):
    network = DEPLOY / "network" / "network.toml"
    shutil.copy(network.with_name("sites.csv"), clone)
    drawn = in_process(None, "simulate", network, "--periods=12", "--set=window.period=1d")
    (clone / "readings.csv").write_text(drawn.stdout)
    follow(ROOT / "README.md", workspace, clone)
    assert len((clone / "estimates.jsonl").read_text().splitlines()) == 12
    assert "s12" in (clone / "report.html").read_text()


@pytest.mark.usefixtures("java", "valkey")
def test_the_tutorial_prints_what_it_shows(workspace, clone):
    follow(ROOT / "docs" / "tutorial.md", workspace, clone)
