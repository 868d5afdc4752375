"""`make image-check`: build the image without Docker, and run it as Compose and Kubernetes would.

It needs root and the package indexes, and takes minutes, so `make test` does not collect it.
"""

import json
import os
import platform
import resource
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from consumer.local.simulated.radiation import write_radiation_network
from consumer.local.stack.processes import LOOPBACK, Child, free_port
from tests.deploy import chroot
from tests.deploy.deployed import DEPLOY, load, succeed, tool
from tests.servers import fieldwatch, lacking, wait_for, wait_for_records

pytestmark = pytest.mark.timeout(3600)

MOMENT, PARTICLE = "network.toml", "radiation/network.toml"


@pytest.fixture(scope="module")
def image():
    if os.geteuid():
        lacking("mounts and chroot need root")
    with tempfile.TemporaryDirectory(prefix="fieldwatch-image-") as folder:
        yield chroot.build(Path(folder))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What is mounted at /etc/fieldwatch: a network for each engine."""
    folder = shutil.copytree(DEPLOY / "network", tmp_path_factory.mktemp("image") / "network")
    (folder / "radiation").mkdir()
    write_radiation_network(folder / "radiation", days=1)
    return folder


def confined(image, files, *arguments, tmpfs=True, **environment):
    volumes = [(files, image.workdir)]
    return image.command(
        *arguments, environment=environment, volumes=volumes, read_only=True, tmpfs=tmpfs
    )


class Replayed(NamedTuple):
    rates: list
    loaded: int
    compiled: int


def replay(image, files, network, *settings, emulator=(), **options):
    """Eight periods in the image, and what Numba says of its cache meanwhile."""
    overrides = [f"--set={setting}" for setting in settings]
    drawn = fieldwatch(None, "simulate", files / network, "--periods=8", "--missing=.2", *overrides)
    (files / "readings.csv").write_text(drawn.stdout)
    program = [*emulator, "/opt/fieldwatch/bin/python", "/usr/local/bin/fieldwatch"]
    arguments = [*(program if emulator else image.entrypoint), "replay", network, "readings.csv"]
    command = confined(image, files, *arguments, *overrides, NUMBA_DEBUG_CACHE=1, **options)

    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = succeed(*command)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    estimates = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    assert len(estimates) == 8
    rates = [site["rate"]["mean"] for site in estimates[-1]["sites"]]
    found = Replayed(rates, output.count("data loaded"), output.count("data saved"))
    print(f"{found.loaded} kernels loaded, {found.compiled} saved, {seconds:.1f} s of CPU")
    return found


def test_it_holds_no_build_tools_and_its_user_can_change_nothing(image):
    for part in ("/", "/opt/fieldwatch", "/opt/fieldwatch/kernels"):
        print(succeed("du", "-sm", image.path(part)), end="")
    assert succeed(*image.command("id", "-u")).strip() != "0"
    assert succeed(*image.command("find", "/opt", "/usr", "-writable", "-not", "-type", "l")) == ""
    assert not [name for name in ("pip", "gcc", "strip") if image.path(f"/usr/bin/{name}").exists()]


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_it_can_read_what_producers_compress(image, codec):
    code = f"from kafka.codec import *; print({codec}_decode({codec}_encode(b'42')))"
    assert succeed(*image.command("/opt/fieldwatch/bin/python", "-c", code)) == "b'42'\n"


@pytest.mark.parametrize(
    ("network", "settings"),
    [
        (MOMENT, []),
        (MOMENT, ["model.family=gamma", "model.dispersion=0.1", 'model.varying=["rain"]']),
        (MOMENT, ['model.covariates=["intercept", "site", "weekday", "site:weekday"]']),
        (MOMENT, ["model.correlation=matern", "model.nugget=[0, 0.2]", "estimates.horizons=[2]"]),
        (PARTICLE, []),
        (PARTICLE, ["filter.variant=paper", "filter.proposal=skew", "model.family=binomial"]),
        (PARTICLE, ["model.correlation=matern", "model.smoothness=[0.5, 1.5]"]),
    ],
    ids=str,
)
def test_nothing_is_compiled_on_a_read_only_root(image, files, network, settings):
    found = replay(image, files, network, *settings)
    assert found.loaded
    assert not found.compiled


@pytest.mark.parametrize("network", [MOMENT, PARTICLE])
def test_with_nowhere_to_write_it_compiles_and_gives_the_same_answer(image, files, network):
    found = replay(image, files, network, tmpfs=False)
    assert not found.loaded
    assert found.rates == pytest.approx(replay(image, files, network).rates, rel=1e-6)


def test_it_compiles_for_this_very_processor_if_asked(image, files):
    found = replay(image, files, MOMENT, NUMBA_CPU_NAME="native")
    assert found.compiled
    assert found.rates == pytest.approx(replay(image, files, MOMENT).rates, rel=1e-6)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it emulates older x86 processors")
@pytest.mark.parametrize(
    ("processor", "network", "has_avx2"),
    [("Haswell", MOMENT, True), ("Haswell", PARTICLE, True), ("Nehalem", MOMENT, False)],
)
def test_on_another_processor(image, files, processor, network, has_avx2):
    shutil.copy(tool("qemu-x86_64-static", "qemu-user-static"), files / "qemu")
    # Under QEMU 7.2, NumPy's own AVX2 code for tanh gives wrong answers or crashes.
    plain_numpy = {"NPY_DISABLE_CPU_FEATURES": "X86_V3"}
    found = replay(image, files, network, emulator=["./qemu", "-cpu", processor], **plain_numpy)
    assert (bool(found.loaded), bool(found.compiled)) == (has_avx2, not has_avx2)
    # A last digit can send a sample of the particle engine another way.
    tolerance = 0.1 if network == PARTICLE else 1e-6
    assert found.rates == pytest.approx(replay(image, files, network).rates, rel=tolerance)


def test_it_serves_passes_its_health_check_and_stops_cleanly(image, files, stack, kafka, workspace):
    listen = f"{LOOPBACK}:{free_port()}"
    variables = {"FIELDWATCH_KAFKA": stack.kafka, "FIELDWATCH_REDIS": stack.redis}

    def inside(*arguments):
        return confined(image, files, *arguments, **variables, FIELDWATCH_LISTEN=listen)

    replica = Child(workspace, inside(*image.entrypoint, *image.cmd), workspace.folder / "log")
    wait_for(lambda: "took over" in replica.output() or not replica.running, "a takeover")
    assert replica.running, replica.output()
    services = load("compose.yaml")["services"]
    past = ["--start=2026-01-01", "--periods=6", "--pace=1ms"]
    succeed(*inside(*image.entrypoint, *services["feed"]["command"], *past))
    wait_for_records(kafka, "example.estimates", 4)
    _, *check = services["replica-1"]["healthcheck"]["test"]
    succeed(*inside(*(word.replace(f"{LOOPBACK}:9464", listen) for word in check)))
    print(f"{psutil.Process(replica.process.pid).memory_info().rss / 2**20:.0f} MiB resident")
    assert replica.stop() == 0
