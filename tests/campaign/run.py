"""One round of the campaign, from starting the replicas to the verifier's findings."""

import json
import random
import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from math import inf

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from tests.campaign import verifier
from tests.campaign.faults import SESSION_TIMEOUT, Faults
from tests.campaign.feed import Feed, write_networks
from tests.servers import Replica, wait_for

REPLICAS = 3
RECOVERY_SECONDS = 420
# This share of the faults strike without waiting for the service to get over the one before.
OVERLAPPING = 0.25


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    problems: list = field(default_factory=list)
    evidence: dict = field(default_factory=dict)
    figures: Counter = field(default_factory=Counter)
    recoveries: list = field(default_factory=list)


class Stalled(Exception):
    """The service did not catch up in time."""


class Follower:
    """Watches the estimates arrive, and the replicas stay alive."""

    def __init__(self, servers, subjects, replicas):
        settings = {"bootstrap.servers": servers, "group.id": "follower", "fetch.wait.max.ms": 100}
        self._consumer = Consumer(verifier.QUIET_CLIENT | settings | {"enable.auto.commit": False})
        self._steps = {f"{subject.name}.estimates": 0 for subject in subjects}
        self._consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING) for topic in self._steps])
        self._replicas = replicas

    def wait_for(self, periods):
        """Until every network has published so many periods."""
        deadline = time.monotonic() + RECOVERY_SECONDS
        while behind := [topic for topic, steps in self._steps.items() if steps < periods]:
            self._supervise()
            if time.monotonic() > deadline:
                raise Stalled(f"{', '.join(behind)} did not catch up in {RECOVERY_SECONDS} s")
            if (record := self._consumer.poll(0.1)) and not record.error():
                self._steps[record.topic()] = json.loads(record.value())["step"] + 1

    def all_ready(self):
        self._supervise()
        return all(replica.get("/readyz")[0] == 200 for replica in self._replicas)

    def close(self):
        self._consumer.close()

    def _supervise(self):
        """A replica may give up only at its start, if the broker is down then."""
        for replica in self._replicas:
            if not replica.running:
                last_life = replica.output().rpartition("listening on")[2]
                if "took over" in last_life or "fieldwatch: Kafka at" not in last_life:
                    raise Stalled(f"a replica exited by itself: {last_life[-2000:]}")
                replica.start()


def campaign(stack, workspace, faults, seed, deadline=inf, overrides=(), tell=print):
    """Inflict the named faults, beginning none after `deadline` on the monotonic clock."""
    outcome, prefix = Outcome(), f"c{uuid.uuid4().hex[:6]}"
    subjects = write_networks(workspace.folder, prefix)
    variables = {
        "FIELDWATCH_GROUP": prefix,
        "FIELDWATCH_SESSION_TIMEOUT": f"{SESSION_TIMEOUT}s",
        # Short enough that a frozen broker outlasts the deadline of a commit.
        "FIELDWATCH_STALL_TIMEOUT": "12s",
    }
    arguments = [*(subject.path for subject in subjects), *overrides]
    replicas = []
    # One by one, so that only the first has to compile the filters.
    for _ in range(REPLICAS):
        replicas.append(Replica(workspace, stack.environment, *arguments, **variables))
        replicas[0].wait_until_ready(timeout=600)

    feed, injector = Feed(stack.kafka, subjects, seed), Faults(stack, replicas, seed)
    overlap = random.Random(f"overlap {seed}")
    with ExitStack() as cleanup:
        follower = cleanup.enter_context(closing(Follower(stack.kafka, subjects, replicas)))
        feed.start()
        cleanup.callback(feed.stop)
        try:
            follower.wait_for(2)
            for number, name in enumerate(faults, 1):
                if time.monotonic() > deadline:
                    outcome.problems.append(f"time ran out after {number - 1} faults")
                    break
                tell(f"{time.strftime('%X')} fault {number}: {name.replace('_', ' ')}")
                feed.hurry()
                injector.inflict(name)
                outcome.faults[name] += 1
                if overlap.random() >= OVERLAPPING:
                    mended = time.monotonic()
                    follower.wait_for(feed.periods)
                    outcome.recoveries.append(time.monotonic() - mended)
            feed.finish()
            follower.wait_for(feed.periods)
            wait_for(follower.all_ready, "every replica to be ready")
        except Stalled as stall:
            outcome.problems.append(str(stall))
            return outcome

    for replica in replicas:
        if status := replica.stop():
            outcome.problems.append(f"a replica exited with {status} on SIGTERM")
    _read_logs("".join(replica.output() for replica in replicas), outcome)
    for subject in subjects:
        _verify(stack.kafka, subject, feed.sent[subject.name], overrides, outcome)
    return outcome


def _read_logs(text, outcome):
    outcome.figures["takeovers from a snapshot"] = text.count("restored from its snapshot")
    outcome.figures["takeovers that rebuilt from Kafka"] = text.count("rebuilt from Kafka")
    outcome.figures["times an owner was fenced"] = text.count("fenced by another owner")
    if tracebacks := text.count("Traceback"):
        outcome.problems.append(f"the replicas logged {tracebacks} tracebacks")


def _verify(servers, subject, sent, overrides, outcome):
    evidence = outcome.evidence[subject] = verifier.gather(servers, subject)
    problems = verifier.account(subject, evidence)
    problems += verifier.compare_with_replay(subject, evidence, overrides)
    if len(evidence.inputs) != sent:
        problems.append(f"{sent} records were sent, and Kafka holds {len(evidence.inputs)}")
    outcome.problems += [f"{subject.name}: {problem}" for problem in problems]
    outcome.figures.update({kind: len(records) for kind, records in vars(evidence).items()})
    everything = verifier.read(servers, f"{subject.name}.estimates", "read_uncommitted")
    outcome.figures["estimates in aborted commits"] += len(everything) - len(evidence.estimates)
