"""The demo, from the checkout and as users install it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from rich.console import Console

from consumer.ingest.files import read_readings
from consumer.ingest.network import load_network
from consumer.local.demo.feeds import in_process
from consumer.local.demo.picture import gauge
from consumer.local.demo.screen import Screen
from consumer.local.demo.story import write_demo_network
from schemas.messages.estimate import Summary
from tests.servers import fieldwatch, lacking

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("truth", "drawn"),
    [(0, "  ──●──  "), (1, "  ────●  "), (1.01, "  ─────● "), (-1e9, "● ─────  ")],
)
def test_the_gauge_puts_the_truth_on_the_bar_only_when_the_interval_holds_it(truth, drawn):
    assert gauge(Summary(0, 1, -1, 1), truth).plain == drawn


def test_with_no_stack_the_demo_runs_in_process_and_says_so(tmp_path):
    environment = {**os.environ, "PATH": "", "JAVA_HOME": "", "FIELDWATCH_STACK": "java"}
    done = fieldwatch(environment, "demo", "--days", 10, "--folder", tmp_path)
    assert "in process" in done.stdout
    assert "Java is not installed" in done.stdout
    assert "day  10 of 10" in done.stdout
    assert "of 160 site-days" in done.stdout


def test_the_demo_tells_of_a_newcomer_a_late_gateway_and_an_early_alert(tmp_path):
    truth = write_demo_network(tmp_path, seed=0, days=146)
    network = load_network(tmp_path / "network.toml", ["filter.engine=moment", "maps.grid=[4, 4]"])
    screen = Screen(network, truth)
    readings = [reading for _, reading in read_readings(tmp_path / "readings.csv", network)]
    for message in in_process(network, readings):
        if screen.take(message) and len(screen.estimates) == 102:
            break
    console = Console(width=80, record=True)
    console.print(screen.frame())
    lines = console.export_text().splitlines()
    assert len(lines) <= 24
    assert lines[-4].startswith("day  21  joined: s14 is new")
    assert lines[-3].startswith("day  40  late:   7 readings")
    assert lines[-2].startswith("day 101  early:  a rise at ")
    assert lines[-2].endswith("by 12:00, 12 hours before the day ends.")
    latest = {each.step: each for each in (*screen.estimates, *screen.revisions)}
    due = [reading for reading in readings if reading.time < latest[101].end.timestamp()]
    assert sum(each.diagnostics.readings for each in latest.values()) == len(due)


def test_the_demo_leaves_a_users_files_alone(tmp_path):
    (tmp_path / "network.toml").write_text("mine")
    assert "holds other files" in fieldwatch(None, "demo", "--folder", tmp_path, status=2).stderr
    assert (tmp_path / "network.toml").read_text() == "mine"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def uv():
    found = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
    return found or shutil.which("uv") or lacking("uv is not installed")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the working tree, so that uncommitted changes are tested too."""
    folder = tmp_path_factory.mktemp("repository")
    run("git", "init", "--quiet", folder)
    git = ("git", f"--git-dir={folder}/.git", f"--work-tree={ROOT}")
    run(*git, "add", "--all", cwd=ROOT)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    run(*git, *identity, "commit", "--quiet", "--no-gpg-sign", "--message", "Test", cwd=ROOT)
    return folder


def lend_compiled_kernels(packages):
    """Spares a minute of compiling. Numba takes them only for sources with the same content."""
    for file in ROOT.glob("filtercore/**/*.nb[ic]"):
        copy = packages / file.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(file, copy)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_when_installed_elsewhere(source, uv, request, tmp_path):
    if source == "wheel":
        request.getfixturevalue("java")
        run(uv, "build", "--native-tls", "--wheel", "--out-dir", tmp_path, ROOT)
        url, flags = next(tmp_path.glob("*.whl")).as_uri(), []
    else:
        url, flags = f"git+{request.getfixturevalue('repository').as_uri()}", ["--in-process"]
    venv = tmp_path / "venv"
    run(uv, "venv", "--python", sys.executable, venv)
    install = (uv, "pip", "install", "--native-tls", "--python", venv / "bin/python")
    run(*install, "--constraints", ROOT / "requirements.lock", f"fieldwatch[all] @ {url}")
    lend_compiled_kernels(next(venv.glob("lib/*/site-packages")))

    environment = {**os.environ, "PYTHONPATH": ""}
    options = {"cwd": tmp_path, "env": environment}
    output = run(venv / "bin/fieldwatch", "demo", "--days", 3, *flags, **options)
    assert ("in process" in output) == (source == "git")
    folder = tmp_path / "fieldwatch-demo"
    published = (folder / "estimates.jsonl").read_text().splitlines()
    assert [json.loads(line)["step"] for line in published] == [0, 1, 2]
    assert output.splitlines()[-1].endswith(f": {folder.resolve() / 'report.html'}")
    assert "radiation · fieldwatch report" in (folder / "report.html").read_text(encoding="utf-8")
