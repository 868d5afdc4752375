"""Apache Kafka's jars, which Maven fetches once for each user."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from consumer.local.stack.server import StackUnavailable

KAFKA_VERSION = "4.2.2"
_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.slf4j", "slf4j-api", "2.0.17"),
    ("org.slf4j", "slf4j-simple", "2.0.17"),
)
_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"


def kafka_jars(tell: Callable[[str], object]) -> Path:
    """The folder of jars. It appears whole or not at all, and only one process fetches it."""
    import fcntl  # Not on Windows, where the containers still work.

    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fieldwatch"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    if shutil.which("mvn") is None:
        raise StackUnavailable("Maven (mvn) is not installed")
    tell(f"Fetching Apache Kafka {KAFKA_VERSION} with Maven into {cache} (45 MB, once)")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not jars.is_dir():
                with tempfile.TemporaryDirectory(dir=cache) as scratch:
                    _fetch(Path(scratch)).rename(jars)
    except OSError as error:
        raise StackUnavailable(
            f"Kafka cannot be kept in {cache} ({error.strerror}); set XDG_CACHE_HOME"
        ) from None
    return jars


def _fetch(folder: Path) -> Path:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, name, version in _ARTIFACTS
    )
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>fieldwatch</groupId>"
        "<artifactId>stack</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    maven = subprocess.run(
        ["mvn", "-B", "-q", _GOAL, "-DoutputDirectory=jars", "-DincludeScope=runtime"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    if maven.returncode:
        lines = (maven.stdout + maven.stderr).splitlines()
        cause = next((line for line in lines if "ERROR" in line), " ".join(lines[:1]))
        raise StackUnavailable(f"Maven could not fetch Kafka: {cause[:400]}")
    return folder / "jars"
