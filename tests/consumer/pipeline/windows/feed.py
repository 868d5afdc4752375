"""Drives an intake as the service does, with a topic held in lists and a clock moved by hand."""

import json
from collections import namedtuple
from datetime import datetime

from consumer.pipeline.windows.intake import Intake

Record = namedtuple("Record", "offset timestamp key value")
HOUR, DAY = 3600, 86400


def at(text):
    return datetime.fromisoformat(text if text[-6] in "+-" and "T" in text else text + "+00:00")


def epoch(text):
    return at(text if "T" in text else text + "T00:00:00").timestamp()


MARCH = epoch("2026-03-01")
PRESENT = epoch("2026-12-01")


class Feed:
    def __init__(self, network, partitions=1, wall=None):
        """`wall` is what the service's clock reads at first. Without it there is none."""
        self.network, self.now, self._epoch = network, 0.0, wall
        self.topic = [[] for _ in range(partitions)]
        self.periods, self.rejected = [], []
        self.resume(Intake(network))

    def resume(self, intake):
        self.intake = intake
        intake.track(range(len(self.topic)), self.now)
        if self._epoch is not None:
            intake.synchronise(self.now, self.wall)

    @property
    def wall(self):
        return self._epoch + self.now

    def send(self, site, time, value=1, partition=0, stamp=PRESENT, **more):
        body = json.dumps({"site": site, "time": time, "value": value, **more}).encode()
        self.send_bytes([body], partition, stamp)

    def send_bytes(self, bodies, partition=0, stamp=PRESENT):
        log = self.topic[partition]
        records = [Record(len(log) + i, stamp * 1000, None, body) for i, body in enumerate(bodies)]
        log += records
        self.intake.add(partition, records, self.now)

    def wait(self, seconds, drained=None):
        """Poll with nothing arriving, then publish what has closed."""
        drained = range(len(self.topic)) if drained is None else drained
        for _ in range(5):
            self.intake.tick(self.now, drained)
            self.now += seconds / 5
        self.intake.tick(self.now, drained)
        return self.publish()

    def publish(self):
        self.rejected += self.intake.take_rejected()
        while period := self.intake.peek():
            self.periods.append(period)
            self.intake.pop()
        return self.totals

    def finish(self):
        self.intake.finish()
        return self.publish()

    def restart(self):
        self.rejected += self.intake.take_rejected()
        self.resume(Intake.load(self.network, self.intake.dump()))

    def recover(self):
        """Restart with the snapshot lost."""
        self.rejected += self.intake.take_rejected()
        bookmark = self.intake.bookmark()
        records = [
            (partition, record)
            for partition, mark in bookmark.partitions.items()
            if mark.reread_from is not None
            for record in self.topic[partition][mark.reread_from :]
        ]
        origins = {(r.origin.partition, r.origin.offset, r.origin.index) for r in self.rejected}
        self.resume(Intake.recover(self.network, bookmark, records, origins))

    @property
    def totals(self):
        return [period.y.tolist() for period in self.periods]

    @property
    def reasons(self):
        return [rejected.reason for rejected in self.rejected]
