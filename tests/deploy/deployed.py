"""The files under deploy/, as the tests read them."""

import re
import shutil
import subprocess
from pathlib import Path

import yaml

from tests.servers import lacking

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def alert_rules():
    groups = load("prometheus/rules.yml")["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}


def dockerfile():
    """Each instruction, as its keyword and the rest."""
    text = re.sub(r"(?m)^#.*\n|\\\n", "", (DEPLOY / "Dockerfile").read_text())
    return [tuple(line.split(maxsplit=1)) for line in text.splitlines() if line]


def tool(name, package):
    return shutil.which(name) or lacking(f"{name} is not installed (Debian's package {package})")


def succeed(*command, **options):
    """Run a command that must succeed, and return all that it printed."""
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == 0, f"{command} exited {done.returncode}:\n{done.stdout[-6000:]}"
    return done.stdout


def promtool(*arguments, **options):
    return succeed(tool("promtool", "prometheus"), *arguments, **options)
