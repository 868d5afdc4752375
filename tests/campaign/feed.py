"""The campaign's networks, and their live input: good readings mixed with every kind of bad one."""

import json
import random
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import count

from confluent_kafka import Producer

from tests.campaign.verifier import GRACE, MISTIMED, PERIOD, QUIET_CLIENT, SITES, Subject

# Years ago, since no period closes before its end by the service's own clock.
FIRST_PERIOD = datetime(2023, 1, 1, tzinfo=UTC).timestamp()
PACE = 1.0
"""The seconds between periods."""
BAD = (b"", None, b"\xc1 not a message", b'{"site": "a"}')

PARTICLE = "filter = { samples = 30, proposals = 8, sweeps = 2 }"
MOMENT = 'filter = { engine = "moment" }'
ROBUST = 'model = { noise = "robust" }'
MAPS = "maps = { grid = [4, 3] }"
# Name, partitions, whether the last partition falls silent for spells, and further settings.
NETWORKS = (
    ("single", 1, False, PARTICLE),
    ("mapped", 3, False, f"{PARTICLE}\n{MAPS}"),
    ("robust", 2, False, f"{MOMENT}\n{ROBUST}\n{MAPS}"),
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
        subjects.append(Subject(name, path, partitions, fitful, robust=ROBUST in settings))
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
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._silent, self._wrong, self._mistimed = False, None, []
        self.periods = 0
        self.rebuilt_at = None
        """No more periods than this were published before every network was first rebuilt."""
        self.sent = {subject.name: 0 for subject in subjects}

    @property
    def now(self):
        """The sensors' time: the start of the next period."""
        return FIRST_PERIOD + self.periods * PERIOD

    def start(self):
        self._thread.start()

    def stop(self):
        self._stop.set()
        self._thread.join()

    def mark_rebuild(self):
        self.rebuilt_at = self.rebuilt_at or self.periods

    @contextmanager
    def fitfully(self):
        """Half the time, a fitful network's last partition is silent within the block."""
        self._silent = self.periods % 2 == 0
        yield
        self._silent = False

    @contextmanager
    def wrong_clock(self, clock):
        """The last site dates its readings, and their records, by `clock(the true time)`.

        Gives a list that grows by each such reading that Kafka has taken.
        """
        self._wrong, self._mistimed = clock, []
        yield self._mistimed
        self._wrong = None

    def close_a_period(self):
        """Send the next period at once. Returns how many can then be published."""
        with self._lock:
            for subject in self._subjects:
                for partition in range(subject.partitions - (subject.fitful and self._silent)):
                    self._send_period(subject, partition)
            self.periods += 1
            self._producer.poll(0)
            return self.periods - 1

    def finish(self):
        """Stop, and have every site close the last period on every partition."""
        self.stop()
        for subject in self._subjects:
            for partition in range(subject.partitions):
                for site in SITES:
                    self._send(subject, partition, self._reading(self.now + GRACE, site))
        assert self._producer.flush(120) == 0, "Kafka did not take all of the input"

    def _run(self):
        while not self._stop.wait(PACE):
            self.close_a_period()

    def _send_period(self, subject, partition):
        draw, start, wrong = self._random, self.now, self._wrong
        # Now and then a period has no readings at all.
        if self.periods % 23 == 22:
            return
        sites = SITES[:-1] if wrong else SITES
        # The last to report do so after the grace, and so close the period before.
        seconds = draw.sample(range(PERIOD), 3) + draw.sample(range(GRACE, PERIOD), len(sites))
        reporting = draw.choices(sites, k=3) + draw.sample(sites, len(sites))
        for second, site in sorted(zip(seconds, reporting, strict=True)):
            if wrong and draw.random() < 0.25:
                self._send_mistimed(subject, partition, wrong(start + second))
            reading = self._reading(start + second, site)
            unknown = self._reading(start + second, "nowhere")
            messages = [
                [reading, self._reading(start + second, draw.choice(sites)), unknown]
                if draw.random() < 0.1
                else reading
            ]
            if draw.random() < 0.15:
                earlier = max(FIRST_PERIOD, start - draw.randrange(2 * PERIOD))
                straggler = self._reading(earlier, site)
                negative = {**self._reading(start + second, site), "value": -1}
                messages.append(draw.choice([reading, straggler, negative, draw.choice(BAD)]))
            for message in messages:
                self._send(subject, partition, message)

    def _send_mistimed(self, subject, partition, when):
        reading, taken = self._reading(when, SITES[-1]), self._mistimed
        reading["id"] = MISTIMED + reading["id"]

        def note(error, _):
            if error is None:
                taken.append(reading)

        self._send(subject, partition, reading, timestamp=round(1000 * when), on_delivery=note)

    def _reading(self, when, site):
        draw = self._random
        # Exposures that add exactly and seldom agree, so that a loss cannot cancel a repeat.
        exposure = draw.randrange(2**19, 2**21) / 2**20
        # A burst at one site now and then gives the alerts something to do.
        rate = 200 if site == SITES[0] and self.periods % 40 == 39 else 20
        value = round(rate * exposure * draw.uniform(0.7, 1.3))
        identity = str(next(self._ids))
        return {"site": site, "time": when, "value": value, "exposure": exposure, "id": identity}

    def _send(self, subject, partition, message, **options):
        value = json.dumps(message).encode() if isinstance(message, dict | list) else message
        self._producer.produce(f"{subject.name}.readings", value, partition=partition, **options)
        self.sent[subject.name] += 1
