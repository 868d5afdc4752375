"""The campaign's networks, and their live input: good readings mixed with every kind of bad one."""

import json
import random
import threading
import time
from datetime import UTC, datetime
from itertools import count

from confluent_kafka import Producer

from tests.campaign.verifier import GRACE, PERIOD, QUIET_CLIENT, SITES, Subject

FIRST_PERIOD = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
# The seconds between periods, which are short for a spell around each fault. Were they always, a
# slow machine would run up a history that takes it ever longer to rebuild.
BRISK, SLOW, SPELL = 0.5, 5.0, 4.0
BAD = (b"", None, b"\xc1 not a message", b'{"site": "a"}')

PARTICLE = "filter = { samples = 30, proposals = 8, sweeps = 2 }"
MOMENT = 'filter = { engine = "moment" }'
MAPS = "maps = { grid = [4, 3] }"
# Name, partitions, whether the last partition falls silent for spells, and further settings.
NETWORKS = (
    ("single", 1, False, PARTICLE),
    ("mapped", 3, False, f"{PARTICLE}\n{MAPS}"),
    ("moment", 2, False, f"{MOMENT}\n{MAPS}"),
    ("fitful", 2, True, MOMENT),
)


def write_networks(folder, prefix):
    """Write the network files, and return what the verifier is told of each."""
    rows = (f"{site},{place % 3},{place // 3}\n" for place, site in enumerate(SITES))
    (folder / "sites.csv").write_text("site,x,y\n" + "".join(rows))
    subjects = []
    for label, partitions, fitful, settings in NETWORKS:
        name, idle = f"{prefix}-{label}", "2s" if fitful else "1d"
        path = folder / f"{name}.toml"
        path.write_text(
            f'name = "{name}"\nsites = "sites.csv"\ntopics.partitions = {partitions}\n'
            f'window = {{ period = "{PERIOD}s", grace = "{GRACE}s", idle = "{idle}" }}\n'
            f"{settings}\n"
        )
        subjects.append(Subject(name, path, partitions, fitful))
    return subjects


class Feed:
    """Sends each network one period after another, through librdkafka, whatever else is down."""

    def __init__(self, servers, subjects, seed):
        self._subjects, self._random, self._ids = subjects, random.Random(f"feed {seed}"), count()
        self._producer = Producer(
            {
                **QUIET_CLIENT,
                "bootstrap.servers": servers,
                "enable.idempotence": True,
                "message.timeout.ms": 0,
                "compression.type": "lz4",
            }
        )
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._hurried = time.monotonic()
        self.periods = 0
        self.sent = {subject.name: 0 for subject in subjects}

    def start(self):
        self._thread.start()

    def hurry(self):
        self._hurried = time.monotonic()

    def stop(self):
        self._stop.set()
        self._thread.join()

    def finish(self):
        """Stop, and send each partition the one reading that closes the last period."""
        self.stop()
        closing = FIRST_PERIOD + self.periods * PERIOD + GRACE
        for subject in self._subjects:
            for partition in range(subject.partitions):
                self._send(subject, partition, self._reading(closing))
        assert self._producer.flush(120) == 0, "Kafka did not take all of the input"

    def _run(self):
        sent = 0.0
        while not self._stop.wait(BRISK):
            now = time.monotonic()
            if self._hurried + SPELL < now < sent + SLOW:
                continue
            sent = now
            for subject in self._subjects:
                silent = subject.fitful and self.periods % 30 >= 15
                for partition in range(subject.partitions - silent):
                    self._send_period(subject, partition)
            self.periods += 1
            self._producer.poll(0)

    def _send_period(self, subject, partition):
        draw, start = self._random, FIRST_PERIOD + self.periods * PERIOD
        # Now and then a period has no readings at all.
        for second in sorted(draw.sample(range(PERIOD), 0 if self.periods % 23 == 22 else 8)):
            reading = self._reading(start + second)
            unknown = {**self._reading(start + second), "site": "nowhere"}
            messages = [
                [reading, self._reading(start + second), unknown]
                if draw.random() < 0.1
                else reading
            ]
            if draw.random() < 0.15:
                straggler = self._reading(max(FIRST_PERIOD, start - draw.randrange(2 * PERIOD)))
                negative = {**self._reading(start + second), "value": -1}
                messages.append(draw.choice([reading, straggler, negative, draw.choice(BAD)]))
            for message in messages:
                self._send(subject, partition, message)

    def _reading(self, when):
        draw = self._random
        # Exposures that add exactly and seldom agree, so that a loss cannot cancel a repeat.
        exposure = draw.randrange(2**19, 2**21) / 2**20
        site = draw.choice(SITES)
        # A burst at one site now and then gives the alerts something to do.
        rate = 200 if site == SITES[0] and self.periods % 40 == 39 else 20
        value = round(rate * exposure * draw.uniform(0.7, 1.3))
        identity = str(next(self._ids))
        return {"site": site, "time": when, "value": value, "exposure": exposure, "id": identity}

    def _send(self, subject, partition, message):
        value = json.dumps(message).encode() if isinstance(message, dict | list) else message
        self._producer.produce(f"{subject.name}.readings", value, partition=partition)
        self.sent[subject.name] += 1
