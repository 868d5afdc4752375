"""The Compose and Kubernetes files: valid by their schemas, and in step with the service."""

import re
import sys

import kubernetes_validate
import pytest
import yaml

from consumer.ingest.network import load_network
from tests.deploy.deployed import DEPLOY, ROOT, dockerfile, load, promtool, succeed

SERVICES = load("compose.yaml")["services"]
KUSTOMIZATION = load("kustomization.yaml")
MANIFESTS = {each["kind"]: each for each in map(load, KUSTOMIZATION["resources"])}
POD = MANIFESTS["Deployment"]["spec"]["template"]
[CONTAINER] = POD["spec"]["containers"]
IMAGE = dict(dockerfile())
"""The last instruction of each kind."""


def test_the_compose_file_follows_the_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    succeed(sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "compose.yaml")


def test_compose_publishes_on_loopback_only_and_no_port_twice():
    ports = [port.split(":") for each in SERVICES.values() for port in each.get("ports", ())]
    assert {host for host, _, _ in ports} == {"127.0.0.1"}
    assert len({outer for _, outer, _ in ports}) == len(ports)


def test_what_compose_mounts_and_waits_for_exists():
    for service in SERVICES.values():
        for source, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            assert source in load("compose.yaml")["volumes"] or (DEPLOY / source).exists()
        assert all("healthcheck" in SERVICES[name] for name in service.get("depends_on", ()))


def test_the_compose_services_find_each_other():
    replicas = [name for name, each in SERVICES.items() if each.get("command", [""])[0] == "run"]
    [job] = load("prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"{n}:{IMAGE['EXPOSE']}" for n in replicas]}]
    assert IMAGE["ENV"] == f"FIELDWATCH_LISTEN=0.0.0.0:{IMAGE['EXPOSE']}"
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    for name in (*replicas, "feed"):
        assert f"://{SERVICES[name]['environment']['FIELDWATCH_KAFKA']}," in advertised
    assert "SUCCESS" in promtool("check", "config", DEPLOY / "prometheus" / "prometheus.yml")


def test_images_are_pinned_and_name_no_registry():
    for image in (each["image"] for each in SERVICES.values() if "build" not in each):
        assert re.fullmatch(r"([a-z]+/)?[a-z]+:v?\d[\w.-]*", image)


def test_the_build_context_holds_all_that_the_dockerfile_copies():
    kept = re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text())
    copies = [
        rest.split() for word, rest in dockerfile() if word == "COPY" and "--from" not in rest
    ]
    for source in (ROOT / source for *sources, _ in copies for source in sources):
        assert source.exists()
        assert any(source.is_relative_to(ROOT / path) for path in kept), source


@pytest.mark.parametrize("kind", MANIFESTS)
def test_a_manifest_follows_the_kubernetes_schema(kind):
    kubernetes_validate.validate(MANIFESTS[kind], "1.33", strict=True)


def test_the_schema_check_notices_a_misspelt_key():
    misspelt = yaml.safe_dump(MANIFESTS["Deployment"]).replace("livenessProbe", "livenesProbe")
    with pytest.raises(kubernetes_validate.ValidationError, match="livenesProbe"):
        kubernetes_validate.validate(yaml.safe_load(misspelt), "1.33", strict=True)


def test_every_manifest_is_applied_and_selects_the_replicas():
    assert {DEPLOY / name for name in KUSTOMIZATION["resources"]} == {*DEPLOY.glob("kubernetes/*")}
    for manifest in MANIFESTS.values():
        selector = manifest["spec"]["selector"]
        assert selector.get("matchLabels", selector) == POD["metadata"]["labels"]


def test_the_pod_suits_the_image_and_gets_its_files():
    context = POD["spec"]["securityContext"]
    assert IMAGE["USER"] == f"{context['runAsUser']}:{context['runAsGroup']}"
    assert CONTAINER["ports"] == [{"name": "http", "containerPort": int(IMAGE["EXPOSE"])}]

    generated = {each["name"]: each for each in KUSTOMIZATION["configMapGenerator"]}
    assert {source["configMapRef"]["name"] for source in CONTAINER["envFrom"]} <= generated.keys()
    volumes = {volume["name"]: volume for volume in POD["spec"]["volumes"]}
    mounted = {mount["mountPath"]: volumes[mount["name"]] for mount in CONTAINER["volumeMounts"]}
    assert "emptyDir" in mounted["/tmp"]
    files = generated[mounted[IMAGE["WORKDIR"]]["configMap"]["name"]]["files"]
    network = load_network(DEPLOY / "network" / CONTAINER["args"][1])
    assert {DEPLOY / file for file in files} == {network.path, network.sites.path}
