"""One round of the campaign, from starting the replicas to the verifier's findings."""

import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from math import inf

from tests.campaign import living, verifier
from tests.campaign.faults import Faults
from tests.campaign.feed import Feed
from tests.campaign.fleet import Fleet, Stalled
from tests.campaign.follower import Follower
from tests.campaign.subjects import write_networks
from tests.servers import wait_for

_LOGGED = {
    "takeovers from a snapshot": "restored from its snapshot",
    "takeovers that rebuilt from Kafka": "rebuilt from Kafka",
    "times an owner was fenced": "fenced by another owner",
}


@dataclass
class Volley:
    """Faults that struck together. Times are in seconds."""

    struck: list
    missed: list
    recovery: float
    """From the last repair until every network had published a period that closed after it."""
    silence: float
    """The longest that a network went without an estimate, the faults' own length included."""
    seconds: float


@dataclass
class Outcome:
    volleys: list = field(default_factory=list)
    problems: list = field(default_factory=list)
    evidence: dict = field(default_factory=dict)
    figures: Counter = field(default_factory=Counter)


def campaign(
    cluster, workspace, volleys, seed, *, release=None, deadline=inf, overrides=(), tell=print
):
    """Inflict volleys of named faults, beginning none after `deadline` on the monotonic clock.

    The replicas begin on the source in `release`, which the fault `upgrade` needs.
    """
    outcome, prefix, servers = Outcome(), f"c{uuid.uuid4().hex[:6]}", cluster.stack.kafka
    subjects = write_networks(workspace.folder, prefix)
    cluster.create_topics(subjects, upgrading=bool(release))
    fleet, feed = (
        Fleet(cluster, workspace, subjects, overrides, prefix, release),
        Feed(servers, subjects, seed),
    )
    with ExitStack() as cleanup:
        follower = cleanup.enter_context(closing(Follower(servers, subjects, fleet)))
        feed.start(follower.published)
        cleanup.callback(feed.stop)
        try:
            follower.wait_for(2, [each for each in subjects if each.released or not release])
            wait_for(fleet.ready, "every replica to be ready", interval=0.3)
            for number, names in enumerate(volleys, 1):
                if time.monotonic() > deadline:
                    break
                tell(f"{time.strftime('%X')} {', '.join(names).replace('_', ' ')}")
                faults = {n: Faults(cluster, fleet, feed, f"{seed} {number} {n}") for n in names}
                outcome.volleys.append(volley := _fire(faults, fleet, feed, follower))
                missed = f"; missed: {', '.join(volley.missed)}" * bool(volley.missed)
                tell(f"{'':8} {volley.seconds:.1f} s, {volley.recovery:.1f} to recover{missed}")
            feed.finish()
            follower.wait_for(feed.periods)
            cluster.wait_for_kafka()
            wait_for(fleet.ready, "every replica to be ready", interval=0.3)
        except (Stalled, AssertionError) as stall:
            outcome.problems.append(str(stall))
            return outcome

    with ThreadPoolExecutor() as pool:
        for status in filter(None, pool.map(lambda replica: replica.stop(), fleet.replicas)):
            outcome.problems.append(f"a replica exited with {status} on SIGTERM")
    _read_logs(fleet, outcome)
    if release:
        until = {subject: feed.rebuilt_at if subject.released else 0 for subject in subjects}
        subjects = [subject._replace(upgraded_until=step) for subject, step in until.items()]
    _verify(servers, subjects, feed.sent, overrides, outcome)
    return outcome


def _fire(faults, fleet, feed, follower):
    began = time.monotonic()
    follower.take_silence()
    with ThreadPoolExecutor(len(faults)) as pool, feed.fitfully():
        strikes = {name: pool.submit(fault.inflict, name) for name, fault in faults.items()}
        while wait(strikes.values(), timeout=0.2).not_done:
            fleet.supervise()
    struck = [name for name, strike in strikes.items() if strike.result()]
    fixed = time.monotonic()
    follower.wait_for(feed.close_a_period())
    now, missed = time.monotonic(), [name for name in faults if name not in struck]
    return Volley(struck, missed, now - fixed, follower.take_silence(), now - began)


def _read_logs(fleet, outcome):
    text = "".join(replica.output() for replica in fleet.replicas)
    outcome.figures.update({name: text.count(words) for name, words in _LOGGED.items()})
    outcome.figures["starts given up for want of Kafka"] = fleet.failed_starts
    if tracebacks := text.count("Traceback"):
        outcome.problems.append(f"the replicas logged {tracebacks} tracebacks")


def _verify(servers, subjects, sent, overrides, outcome):
    def examine(subject):
        evidence = verifier.gather(servers, subject)
        problems = verifier.account(subject, evidence)
        problems += verifier.compare_with_replay(subject, evidence, overrides)
        if (held := len(evidence.inputs)) != sent[subject.name]:
            problems.append(f"{sent[subject.name]} records were sent, and Kafka holds {held}")
        everything = verifier.read(servers, f"{subject.name}.estimates", "read_uncommitted")
        return evidence, problems, len(everything) - len(evidence.estimates)

    with ThreadPoolExecutor(2) as pool:
        for subject, found in zip(subjects, pool.map(examine, subjects), strict=True):
            evidence, problems, aborted = found
            outcome.evidence[subject] = evidence
            outcome.problems += [f"{subject.name}: {problem}" for problem in problems]
            outcome.figures.update({kind: len(records) for kind, records in vars(evidence).items()})
            outcome.figures["early alerts"] += sum("as_of" in each for each in evidence.alerts)
            outcome.figures["sites that joined or moved"] += sum(
                site.get("joined") == estimate["step"] > 0
                for estimate in living.latest(evidence)
                for site in estimate["sites"]
            )
            outcome.figures["estimates in aborted commits"] += aborted
