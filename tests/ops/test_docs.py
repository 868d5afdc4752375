"""The commands in the README and the tutorial work."""

import os
import sys
from pathlib import Path

import pytest

from tests.ops.deployed import ROOT
from tests.ops.shell import Shell, blocks


@pytest.fixture
def clone(tmp_path):
    """Stands for a clone after `make setup`, so that the commands leave nothing in this one."""
    for entry in ROOT.iterdir():
        if entry.name in ("Makefile", "pyproject.toml", "requirements.lock", "examples", "deploy"):
            (tmp_path / entry.name).symlink_to(entry)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    return tmp_path


def follow(page, workspace, folder, environment):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = Shell(workspace, folder, {**environment, "PATH": path})
    found = blocks(page)
    assert found
    for block in found:
        shell.follow(block)
    shell.close()


@pytest.mark.usefixtures("java", "valkey")
def test_the_tutorial_prints_what_it_shows(workspace, clone):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("FIELDWATCH_")}
    follow(ROOT / "docs" / "tutorial.md", workspace, clone, environment)
