"""What release 0.1.0 documented must still work.

tests/data/released holds its Python example, its JSON Schemas and the rest of its interface.
Never change those files to suit the code.
"""

import json
import os
import re
import runpy
import shlex
import socket
import subprocess
import tomllib
import urllib.error
import urllib.request
from contextlib import chdir
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft202012Validator
from typer.main import get_command
from typer.testing import CliRunner

import filtercore
from consumer.cli import build_app
from consumer.ingest.network import load_network
from consumer.json_schemas import json_schemas
from consumer.local.stack import local_stack
from consumer.local.stack.processes import LOOPBACK
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.records import Source
from consumer.service.http.metrics import METRICS
from schemas.errors import UserError
from schemas.messages.codec import encode
from schemas.messages.reading import Reason, Rejection
from tests import interface
from tests.consumer.connections.certificates import Authority
from tests.servers import FIELDWATCH

FOLDER = Path(__file__).parent / "data" / "released"
RELEASED = json.loads((FOLDER / "interface.json").read_text("utf-8"))
SCHEMAS = {path.name: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("schemas/*")}
SITES = "site,x,y,tube\na,0,0,1\nb,1,0,2\nc,0,1,1\n"
HEAD = 'name = "n"\nsites = "sites.csv"\n'

# Each command that needs no server, with each of its other flags.
SESSION = """
init sites.csv --output network.toml --set model.covariates=intercept
simulate network.toml --periods 12 --start 2026-03-01 --seed 1 --parameter alpha=0.9 --exposure 50
    --missing 0.1 --truth truth.jsonl --pace 2s --set model.noise=none > readings.csv
init sites.csv readings.csv -o network.toml --force --set estimates.threshold=0.001
check network.toml readings.csv --count 2 --set input.site=site > check.txt
check network.toml --message '{"time": 1772366400, "value": 3}' --key a --set input.site=kafka:key
replay network.toml readings.csv --format csv > estimates.csv
replay network.toml readings.csv --maps maps.jsonl --alerts alerts.jsonl --format json
    --set maps.grid=3,2 --set estimates.horizons=1 > estimates.jsonl
report network.toml estimates.jsonl --alerts alerts.jsonl --maps maps.jsonl --unit bats --last 5
    --until 2026-03-10 --output report.html --set maps.grid=3,2
"""


@pytest.fixture
def settings_of(tmp_path):
    def settings_of(text=HEAD, *overrides):
        (tmp_path / "sites.csv").write_text(SITES)
        (tmp_path / "network.toml").write_text(text)
        return load_network(tmp_path / "network.toml", overrides).settings

    return settings_of


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The folder in which SESSION has run."""
    folder, app = tmp_path_factory.mktemp("session"), build_app()
    (folder / "sites.csv").write_text(SITES)
    unset = {"FIELDWATCH_KAFKA": None, "FIELDWATCH_REDIS": None}
    with chdir(folder):
        for line in SESSION.replace("\n    ", " ").strip().splitlines():
            words, _, output = line.partition(" > ")
            done = CliRunner().invoke(app, shlex.split(words), env=unset, catch_exceptions=False)
            assert done.exit_code == 0, (line, done.output)
            Path(output or "output.txt").write_text(done.stdout, "utf-8")
    return folder


def lines_of(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def test_the_python_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(FOLDER / "example.py.txt"))
    assert "most surprising site: 2" in capsys.readouterr().out
    assert names["rates"][-1] == pytest.approx([20] * 8, rel=0.25)
    assert (names["watch"].steps, names["today"].sites.exceedance.shape) == (61, (8,))
    assert names["watch"].diagnostics.phi_grid.size


def test_the_public_names_take_the_same_arguments():
    assert set(RELEASED["names"]) <= set(filtercore.__all__)
    assert issubclass(filtercore.ModelError, ValueError)
    present = interface.signatures()
    for name, parameters in RELEASED["signatures"].items():
        by_position = [each for each in parameters if each[1] != "KEYWORD_ONLY"]
        assert present[name][: len(by_position)] == by_position, name
        defaults = {each[0]: each[2] for each in present[name]}
        assert {key: defaults.pop(key) for key, *_ in parameters} == {
            key: default for key, _, default in parameters
        }, name
        assert None not in defaults.values(), f"{name} has a new argument with no default"


def test_each_command_keeps_its_flags():
    present = interface.commands()
    for command, parameters in RELEASED["commands"].items():
        for name, old in parameters.items():
            new = present[command].pop(name)
            for key in ("flags", "choices"):
                assert set(old[key]) <= set(new[key]), (command, name)
            for key in ("default", "variable", "switch"):
                assert old[key] == new[key], (command, name, key)
            assert old["repeats"] <= new["repeats"], (command, name)
            assert old["required"] >= new["required"], (command, name)
        assert not any(each["required"] for each in present[command].values()), command


def test_the_documented_command_lines_parse():
    commands = get_command(build_app()).commands
    for line in RELEASED["command_lines"]:
        _, name, *words = shlex.split(line)
        assert commands[name].make_context(name, words).args == [], line


def test_the_commands_that_need_no_server_run_with_every_flag(session):
    for name in ("init", "simulate", "check", "replay", "report"):
        used = " ".join(re.findall(rf"(?m)^{name} .*(?:\n .*)?", SESSION)).split()
        flags = {each for each in RELEASED["commands"][f"fieldwatch {name}"] if each[0] == "-"}
        assert flags - {*used} <= {"--kafka", "--redis", "--live"}
    assert "at 3 sites" in (session / "check.txt").read_text()
    assert len((session / "estimates.csv").read_text().splitlines()) == 1 + 12 * 3
    for name in ("truth", "estimates", "maps"):
        assert len(lines_of(session / f"{name}.jsonl")) == 12
    assert '"unit":"bats"' in (session / "report.html").read_text("utf-8")


def fields_of(schema, node=None, path=""):
    """Each field's dotted path, with its schema, through tables, lists and alternatives."""
    node = schema if node is None else node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    for name, field in node.get("properties", {}).items():
        yield path + name, field
        yield from fields_of(schema, field, f"{path}{name}.")
    for inner in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
        if inner and inner is not True:
            yield from fields_of(schema, inner, path)


def choices_of(field):
    return {choice for each in field.get("anyOf", [field]) for choice in each.get("enum", ())}


@pytest.mark.parametrize("name", SCHEMAS)
def test_no_field_or_choice_has_gone(name):
    present = dict(fields_of(json.loads(json_schemas()[name])))
    for key, field in fields_of(SCHEMAS[name]):
        assert key in present
        if name == "network.schema.json":
            assert not choices_of(present[key]) or choices_of(field) <= choices_of(present[key])
        else:
            # A new choice in a message would fail a reader that validates.
            assert choices_of(field) == choices_of(present[key]), key


def test_each_setting_keeps_its_default_and_takes_it(settings_of):
    fields = fields_of(SCHEMAS["network.schema.json"])
    defaults = {key: field["default"] for key, field in fields if "default" in field}
    plain = settings_of()
    for key, default in defaults.items():
        value = json.loads(msgspec.json.encode(plain))
        for step in key.split("."):
            value = value[step]
        assert value == default, key
    stated = [f"{key}={json.dumps(value)}" for key, value in defaults.items() if value is not None]
    assert len(stated) > 30
    assert settings_of(HEAD, *stated) == plain


def test_the_documented_network_files_load(settings_of):
    for text in RELEASED["network_files"]:
        settings = settings_of(text if text.startswith("name") else HEAD + text)
        for table, keys in tomllib.loads(text).items():
            read = json.loads(msgspec.json.encode(settings))[table]
            assert keys == ({key: read[key] for key in keys} if type(keys) is dict else read)


def test_messages_satisfy_the_released_schemas(session):
    """Those schemas allow further fields, so a message may gain some."""
    intake = Intake(load_network(session / "network.toml"))
    intake.take(Rejection(Reason.UNDECODABLE, "garbage"), Source(0, 0, 0, None, b"\xc1"), now=0)
    published = {
        name: lines_of(session / f"{name}s.jsonl") for name in ("estimate", "map", "alert")
    }
    published["rejected"] = [json.loads(encode(each)) for each in intake.take_rejected()]
    for name, messages in published.items():
        assert messages, name
        validator = Draft202012Validator(SCHEMAS[f"{name}.schema.json"])
        for message in messages:
            validator.validate(message)


def test_each_metric_keeps_its_type_and_labels():
    present = {each.name: {"type": each.kind, "labels": list(each.labels)} for each in METRICS}
    assert {name: present.get(name) for name in RELEASED["metrics"]} == RELEASED["metrics"]


def variables(folder, server):
    """A value for each variable of the service. It refuses a connection's that it does not know."""
    authority, secret = Authority(folder), folder / "secret"
    secret.write_text("open sesame")
    certificate = authority.issue("client", "locked")
    tls = {"SSL_CAFILE": authority.file, "SSL_CERTFILE": certificate, "SSL_KEYFILE": certificate}
    tls |= {"SSL_PASSWORD": "locked", "SSL_CHECK_HOSTNAME": "false"}
    kafka = {"SECURITY_PROTOCOL": "SASL_SSL", "SASL_MECHANISM": "SCRAM-SHA-512"}
    kafka |= {"SASL_USERNAME": "me", "SASL_PASSWORD_FILE": secret, "CLIENT_RACK": "a"}
    kafka |= {"COMPRESSION_TYPE": "gzip", "REQUEST_TIMEOUT_MS": 60000}
    redis = {"USERNAME": "me", "PASSWORD_FILE": secret}
    redis |= {"SENTINEL_USERNAME": "me", "SENTINEL_PASSWORD": "another"}
    found = {"KAFKA": server, "REDIS": f"rediss+sentinel://{server}/main", "GROUP": "g"}
    found |= {"LISTEN": f"{LOOPBACK}:0", "LOG_FORMAT": "text", "LOG_LEVEL": "info"}
    found |= {"SESSION_TIMEOUT": "10s", "STALL_TIMEOUT": "2m", "STEP_TIMEOUT": "5m"}
    found |= {"SITE_METRICS": "true"}
    found |= {f"KAFKA_{key}": value for key, value in (kafka | tls).items()}
    found |= {f"REDIS_{key}": value for key, value in (redis | tls).items()}
    return {f"FIELDWATCH_{key}": str(value) for key, value in found.items()}


def test_the_service_takes_the_variables_and_serves_the_routes(settings_of, tmp_path):
    settings_of(HEAD + 'filter.engine = "moment"')
    direct, answers = urllib.request.build_opener(urllib.request.ProxyHandler({})), {}
    # The routes answer while the service waits for servers, so a port that refuses will do.
    with socket.socket() as refusing:
        refusing.bind((LOOPBACK, 0))
        stated = variables(tmp_path, f"{LOOPBACK}:{refusing.getsockname()[1]}")
        assert {*stated, "FIELDWATCH_STACK"} == set(RELEASED["variables"])
        others = {k: v for k, v in os.environ.items() if not k.startswith("FIELDWATCH_")}
        command, log = [*FIELDWATCH, "run", tmp_path / "network.toml"], ""
        with subprocess.Popen(command, env=others | stated, stderr=subprocess.PIPE) as service:
            try:
                while not (listening := re.search(r"listening on (http://[\d.:]+)", log)):
                    line = service.stderr.readline()
                    assert line, log
                    log += line.decode()
                for route in RELEASED["routes"]:
                    try:
                        answer = direct.open(listening[1] + route, timeout=60)
                    except urllib.error.HTTPError as error:
                        answer = error
                    with answer:
                        answers[route] = answer.status, answer.read().decode()
            finally:
                service.kill()
    assert not log.startswith("{")
    statuses = {route: status for route, (status, _) in answers.items()}
    assert statuses == {"/": 200, "/metrics": 200, "/healthz": 200, "/readyz": 503}
    served = dict(re.findall(r"(?m)^# TYPE (\w+) (\w+)", answers["/metrics"][1]))
    assert {
        name: each["type"] for name, each in RELEASED["metrics"].items()
    }.items() <= served.items()


def test_the_stack_reads_its_variable(monkeypatch):
    monkeypatch.setenv("FIELDWATCH_STACK", "neither")
    with pytest.raises(UserError, match="use docker or java"), local_stack(print):
        pass
