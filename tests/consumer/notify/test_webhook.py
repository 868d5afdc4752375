"""What is delivered, and that nothing is lost: real Kafka, and a webhook of the tests' own."""

import runpy
import signal
import sys
from pathlib import Path
from threading import Event

import msgspec
import pytest
from msgspec import structs

from consumer.connections.endpoint import Endpoint
from consumer.connections.environment import Variables
from consumer.local.stack.processes import Child
from consumer.notify.notifier import Notifier, Options
from consumer.notify.receivers import Webhook
from schemas.errors import UserError
from tests.consumer.service.conftest import new_rig  # noqa: F401
from tests.consumer.service.rig import OUTPUTS, days
from tests.servers import FIELDWATCH, in_process, wait_for

EXAMPLE = Path(__file__).parents[3] / "examples" / "alert_consumer.py"
RELEASED = Path(__file__).parents[2] / "data" / "released" / "alert_consumer.py.txt"


@pytest.fixture
def webhook(hook):
    return Webhook(Endpoint("the webhook", f"{hook.url}/in?key=1", Variables("HOOK", {})))


def wait_until_heard(hook, *expected):
    wait_for(lambda: len(hook.heard) >= len(expected), f"{expected}", timeout=60)
    assert hook.heard == list(expected)


def test_a_cluster_is_one_notice_from_its_first_site_to_its_last(topic, hook, webhook, start):
    start(topic.network, webhook, from_start=True)
    topic.publish(topic.event("raised", "z"), abort=True)
    another = structs.replace(topic.event("raised", "y"), network="another")
    topic.publish(b"garbage", another, *topic.rising("one", "ab"))
    wait_until_heard(hook, "firing one")
    topic.publish(*topic.rising("one", "c", before="ab"))
    topic.publish(*topic.clearing("one", "abc")[:2], topic.event("raised", "a"))
    wait_until_heard(hook, "firing one", "firing silent/a")
    topic.publish(topic.clearing("one", "abc")[2])
    wait_until_heard(hook, "firing one", "firing silent/a", "resolved one")

    first, _, last = hook.bodies
    assert (first["summary"], first["sites"]) == ("Rising at a b.", ["a", "b"])
    assert (first["since"], first["kind"]) == ("2026-02-27T00:00:00Z", "rise")
    assert (last["summary"], last["alert"]["event"]) == ("It is over.", "cleared")
    assert set(hook.asked) == {"/in?key=1"}


def test_a_first_run_delivers_what_is_open_and_not_what_is_over(topic, hook, webhook, start):
    topic.publish(
        *topic.rising("old", "a"), *topic.rising("open", "b"), *topic.clearing("old", "a")
    )
    hook.fault = lambda path: (503, b"")
    stop = start(topic.network, webhook)
    wait_for(lambda: hook.asked, "a try")
    stop()
    topic.publish(*topic.rising("brief", "c"), *topic.clearing("brief", "c"))
    hook.fault = lambda path: None
    start(topic.network, webhook)
    wait_until_heard(hook, "firing open", "firing brief", "resolved brief")


def test_outages_and_restarts_neither_lose_nor_repeat(topic, hook, webhook, start):
    stop, heard = start(topic.network, webhook, from_start=True), ["firing long"]
    topic.publish(*topic.rising("long", "ab"))
    wait_until_heard(hook, *heard)
    for number, answer in enumerate(["drop", (401, b""), (302, b"")]):
        hook.fault, hook.asked = lambda path, answer=answer: answer, []
        topic.publish(*topic.rising(f"c{number}", "c"))
        topic.publish(*topic.clearing(f"c{number}", "c"))
        wait_for(lambda: len(hook.asked) > 1, "two tries")
        if number:
            stop()
            stop = start(topic.network, webhook)
        hook.fault = lambda path: None
        heard += [f"firing c{number}", f"resolved c{number}"]
        wait_until_heard(hook, *heard)
    topic.publish(*topic.clearing("long", "ab"))
    wait_until_heard(hook, *heard, "resolved long")


@pytest.mark.parametrize("status", [400, 500])
def test_a_notice_that_fails_holds_up_no_other_and_is_kept(topic, hook, webhook, start, status):
    hook.refuses, hook.refusal = {"odd"}, status
    topic.publish(*topic.rising("odd", "a"), *topic.clearing("odd", "a"), *topic.rising("b", "b"))
    topic.publish(*topic.clearing("b", "b"))
    stop = start(topic.network, webhook, from_start=True, patience=0.3)
    wait_until_heard(hook, "firing b", "resolved b")
    stop()
    hook.refuses = set()
    start(topic.network, webhook)
    wait_until_heard(hook, "firing b", "resolved b", "firing odd", "resolved odd")


def test_a_notice_is_resolved_although_its_start_has_expired(new_rig, topic, hook, webhook, start):  # noqa: F811
    topic.publish(topic.event("raised", "a"))
    stop = start(topic.network, webhook)
    wait_until_heard(hook, "firing silent/a")
    stop()
    new_rig(create=False).drop_before(topic.network.topics.alerts, 2)
    topic.publish(topic.event("cleared", "a"))
    start(topic.network, webhook)
    wait_until_heard(hook, "firing silent/a", "resolved silent/a")


def test_the_services_alerts_and_a_rewind(new_rig, hook, webhook, start):  # noqa: F811
    rig = new_rig(more=OUTPUTS)
    start(rig.network, webhook)  # Before there is an alerts topic.
    rig.send(days(0, 9))
    rig.run_to(8)
    events = rig.messages(rig.topics.alerts)
    names = dict.fromkeys(event.get("cluster", event)["id"] for event in events)
    last = {event.get("cluster", event)["id"]: event for event in events}
    over = [
        n for n, e in last.items() if not e.get("cluster", {}).get("open", e["event"] == "raised")
    ]
    assert 0 < len(over) < len(names)
    wait_for(lambda: len(hook.heard) >= len(names) + len(over), "the notices")
    assert sorted(hook.heard) == sorted(
        [*map("firing {}".format, names), *map("resolved {}".format, over)]
    )

    rig.command("rebuild", "--rewind-to", "2024-03-01T00:00:00Z")
    wait_for(lambda: len(hook.heard) == 2 * len(names), "the rest to be withdrawn")
    assert hook.bodies[-1]["summary"].startswith("Withdrawn by a rewind: ")
    assert {f"resolved {name}" for name in names} <= set(hook.heard)

    hook.bodies.clear()
    start(rig.network, webhook, group="newcomer")
    wait_for(lambda: len(hook.bodies) >= len(names) - len(over), "a first run")
    assert {body["status"] for body in hook.bodies} == {"resolved"}


def test_the_command_loses_nothing_when_killed(topic, hook, stack, workspace):
    (secret := workspace.folder / "url").write_text(f"{hook.url}/s3cret\n")
    variables = {"FIELDWATCH_WEBHOOK_FILE": str(secret), "FIELDWATCH_WEBHOOK_TOKEN": "t0ken"}
    hook.login, hook.fault = "Bearer t0ken", lambda path: (500, b"")
    topic.publish(*topic.rising("one", "ab"))
    command = [*FIELDWATCH, "notify", topic.network.path]
    notify = Child(workspace, command, workspace.folder / "log", {**stack.environment, **variables})
    wait_for(lambda: "is out of order" in notify.output(), "a try")
    assert notify.stop(kill=True) == -signal.SIGKILL
    topic.publish(*topic.clearing("one", "ab"))
    hook.fault = lambda path: None
    notify.start()
    wait_until_heard(hook, "firing one", "resolved one")
    assert notify.stop() == 0
    assert "s3cret" not in notify.output()
    assert "t0ken" not in notify.output()


def test_until_end_returns_once_all_is_delivered(topic, hook, webhook, kafka):
    topic.publish(*topic.rising("odd", "a"), *topic.rising("one", "b"))
    options = Options(group="once", until_end=True)
    hook.refuses = {"odd"}
    with pytest.raises(UserError, match="refused some notices"):
        Notifier(kafka, topic.network, webhook, options, Event()).run()
    hook.refuses = set()
    for _ in range(2):
        Notifier(kafka, topic.network, webhook, options, Event()).run()
        assert hook.heard == ["firing one", "firing odd"]


def test_the_command_wants_one_receiver(network, hook):
    for flags in ((), ("--webhook", hook.url, "--alertmanager", hook.url)):
        with pytest.raises(UserError, match="name one receiver"):
            in_process({}, "notify", network.path, *flags)


def test_the_example_consumer_groups_by_cluster(topic):
    events = [
        *topic.rising("one", "abc"),
        topic.event("raised", "a"),
        *topic.clearing("one", "abc"),
    ]
    notices = runpy.run_path(EXAMPLE)["notices"](msgspec.json.decode(msgspec.json.encode(events)))
    assert list(notices) == [
        ("raised", "one", "Rising at a b c."),
        ("raised", "silent/a", "a raised"),
        ("cleared", "one", "It is over."),
    ]


def test_the_released_example_consumer_reads_alerts_with_clusters(topic, stack, workspace):
    topic.publish(*(events := [*topic.rising("one", "ab"), *topic.clearing("one", "ab")]))
    name = topic.network.topics.alerts
    command = [sys.executable, RELEASED, stack.kafka, name, f"--group={name}"]
    example = Child(workspace, command, workspace.folder / "log")
    wait_for(lambda: len(example.output().splitlines()) >= len(events), "the alerts")
    assert example.output().splitlines() == [
        f"{each.event.upper()}  {each.id}  {each.message}" for each in events
    ]
