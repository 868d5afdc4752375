"""Drives the whole pipeline as the service does, with its topics held in lists."""

import json

import numpy as np
from msgspec import structs

from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.intake import Intake
from schemas.messages.alert import Alert
from schemas.messages.codec import decode
from schemas.messages.estimate import Estimate
from tests.consumer.pipeline.windows.feed import DAY, HOUR, MARCH, Feed

MOMENT = ("filter.engine=moment", "model.range={min=2,max=2}")
PLACES = {"a": (0, 0), "b": (1, 0), "c": (0, 1), "d": (1, 1), "e": (2, 1)}


class World(Feed):
    def __init__(self, network):
        super().__init__(network)
        self.estimator = Estimator(network)
        self.memory = self.estimator.start()
        self.topics = {
            kind: [] for kind in ("estimates", "provisional", "revisions", "alerts", "maps")
        }

    def take(self, readings, after_each=lambda: None):
        """Send each in turn. The first has a second site behind it, so the network can start."""
        for reading in readings:
            self.send_bytes([json.dumps(reading).encode()])
            self.intake.tick(self.now, [0])
            self.publish(after_each)
        return self

    def publish(self, after_each=lambda: None):
        while (due := self.intake.due()) is not None:
            self.memory, outputs = self.estimator.advance(self.memory, due)
            self.intake.done(due)
            for message in (message for output in outputs for message in output.messages()):
                self.topics[message.topic.rpartition(".")[2]].append(message.value)
            after_each()
        self.rejected += self.intake.take_rejected()
        return self

    def restart(self, network=None):
        """From the snapshot, perhaps with another network file."""
        self.rejected += self.intake.take_rejected()
        saved = self.intake.dump(), self.estimator.dump(self.memory)
        if network is not None:
            self.network, self.estimator = network, Estimator(network)
        self.resume(Intake.load(self.network, saved[0]))
        self.memory = self.estimator.load(saved[1])

    def rebuild(self, head_start=None):
        """From the topics alone, or from those and an older memory."""
        self.recover()
        memory = head_start or self.estimator.start()
        for estimate in self.latest():
            memory = self.estimator.refit(memory, estimate)
        self.memory = self.estimator.resume(memory, self.intake, self.alerts)

    def read(self, topic):
        return [decode(value, Estimate) for value in self.topics[topic]]

    def latest(self):
        return list({e.step: e for e in self.read("estimates") + self.read("revisions")}.values())

    @property
    def alerts(self):
        return [decode(value, Alert) for value in self.topics["alerts"]]

    def sites(self):
        return ["".join(site.site for site in each.sites) for each in self.latest()]


def reading(site, day, hour=12, value=20, at=None, **more):
    place = {} if at is None else dict(zip("xy", at, strict=True))
    return {"site": site, "time": MARCH + day * DAY + hour * HOUR, "value": value, **place, **more}


def days(count, sites="abc", hours=(12,), first=0, placed=False, seed=0):
    """Counts of about 20, in time order."""
    rng = np.random.default_rng(seed)
    return [
        reading(site, day, hour, int(rng.poisson(20)), PLACES[site] if placed else None)
        for day in range(first, first + count)
        for hour in hours
        for site in sites
    ]


def day_of(reading):
    return int((reading["time"] - MARCH) // DAY)


def delayed(readings, by):
    """In the order of arrival, when each is `by(reading)` days late."""
    return sorted(readings, key=lambda each: each["time"] + DAY * by(each))


def in_order(readings):
    return delayed(readings, lambda _: 0)


def unnumbered(estimates):
    return [structs.replace(estimate, revision=None) for estimate in estimates]


def held_open(alerts):
    """What a reader holds open, having seen each id raised once and then cleared once."""
    held, used = {}, set()
    for alert in alerts:
        if alert.event == "raised":
            assert alert.id not in used, alert
            held[alert.id] = alert
            used.add(alert.id)
        else:
            del held[alert.id]
    return sorted((alert.site, alert.kind, alert.since) for alert in held.values())
