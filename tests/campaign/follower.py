"""Watches the estimates arrive, as a consumer downstream would."""

import json
import threading
import time

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from tests.campaign.fleet import Stalled
from tests.campaign.verifier import QUIET_CLIENT

RECOVERY_SECONDS = 400


class Follower:
    def __init__(self, servers, subjects, fleet):
        settings = {"bootstrap.servers": servers, "group.id": "follower", "fetch.wait.max.ms": 500}
        self._consumer = Consumer(QUIET_CLIENT | settings | {"enable.auto.commit": False})
        self._steps = {f"{subject.name}.estimates": 0 for subject in subjects}
        self._consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING) for topic in self._steps])
        self._fleet, self._heard, self._silence = fleet, {}, 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wait_for(self, periods, subjects=()):
        """Until these networks, or else all, have published so many periods."""
        topics = [f"{subject.name}.estimates" for subject in subjects] or list(self._steps)
        deadline = time.monotonic() + RECOVERY_SECONDS
        while behind := [topic for topic in topics if self._steps[topic] < periods]:
            self._fleet.supervise()
            if time.monotonic() > deadline:
                raise Stalled(f"{', '.join(behind)} did not catch up in {RECOVERY_SECONDS} s")
            time.sleep(0.05)

    def published(self):
        """How many periods the slowest network has."""
        return min(self._steps.values())

    def take_silence(self):
        """The longest that any network went without an estimate, since this was last asked."""
        silence, self._silence = self._silence, 0.0
        return silence

    def close(self):
        self._stop.set()
        self._thread.join()
        self._consumer.close()

    def _run(self):
        while not self._stop.is_set():
            if (record := self._consumer.poll(0.2)) and not record.error():
                topic, now = record.topic(), time.monotonic()
                self._silence = max(self._silence, now - self._heard.get(topic, now))
                self._heard[topic] = now
                self._steps[topic] = json.loads(record.value())["step"] + 1
