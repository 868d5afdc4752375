"""The last commit, installed outside the checkout in each way. `make install-check` runs this."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from filtercore.numerics.compiled import COMPILING

pytestmark = pytest.mark.timeout(3600)

ROOT = Path(__file__).parents[2]
FIRST_RELEASE = "1afdf03"
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


class Installation:
    """A new virtual environment, which sees nothing of the checkout."""

    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "venv" / "bin"
        hidden = ("PYTHON", "NUMBA", "FIELDWATCH")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(hidden)}
        self.environment |= {"VIRTUAL_ENV": str(folder / "venv"), "UV_SYSTEM_CERTS": "true"}
        self.run("uv", "venv", "--seed", "--python", sys.executable, "venv")

    def run(self, *command):
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    def demo(self, *options, compiles):
        """The estimates of a short demo, which goes through real servers unless told not to."""
        assert self.run(self.bin / "fieldwatch", "--version").stdout == f"fieldwatch {VERSION}\n"
        done = self.run(self.bin / "fieldwatch", "demo", "--days", "4", *options)
        assert options or "fieldwatch run" in done.stdout, done.stdout
        assert done.stderr.count(COMPILING) == compiles
        assert (self.folder / "fieldwatch-demo" / "report.html").stat().st_size
        return (self.folder / "fieldwatch-demo" / "estimates.jsonl").read_text().splitlines()

    def loadable(self, *cache):
        script = Path(__file__).with_name("loadable.py")
        return self.run(self.bin / "python", "-P", script, *cache).stdout.split()


def from_git(revision):
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True).strip()
    return f"fieldwatch[all] @ git+{ROOT.as_uri()}@{commit}"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    """An installation from a wheel, and its first demo's estimates."""
    installed = Installation(tmp_path_factory.mktemp("wheel"))
    installed.run("git", "clone", ROOT, "source")
    installed.run("uv", "build", "--out-dir", "dist", "source")
    (wheel,) = installed.folder.glob("dist/*.whl")
    installed.run("uv", "pip", "install", f"{wheel}[all]")
    return installed, installed.demo(compiles=True)


def test_a_wheel_runs_the_demo_and_compiles_only_once(from_wheel):
    installed, estimates = from_wheel
    assert len(estimates) == 4
    assert installed.loadable()
    assert installed.demo("--in-process", compiles=False) == estimates
    installed.run(installed.bin / "python", "-c", "import testcontainers.community.kafka")


def test_an_upgrade_runs_none_of_the_first_releases_kernels(from_wheel, tmp_path):
    installed = Installation(tmp_path)
    installed.run("uv", "pip", "install", from_git(FIRST_RELEASE))
    installed.run(installed.bin / "fieldwatch", "demo", "--days", "4", "--in-process")
    installed.run(installed.bin / "pip", "install", "-U", from_git("HEAD"))
    assert installed.loadable("left"), "no old kernel is left, so the next check cannot fail"
    assert not installed.loadable()
    assert installed.demo(compiles=True) == from_wheel[1]


def test_a_git_url_runs_the_demo(from_wheel, tmp_path):
    installed = Installation(tmp_path)
    installed.run("uv", "pip", "install", from_git("HEAD"))
    assert installed.demo(compiles=True) == from_wheel[1]
