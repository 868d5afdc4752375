"""The networks' live input: good readings mixed with every kind of bad one."""

import json
import random
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from itertools import count

from confluent_kafka import Producer

from tests.campaign.subjects import BOUND, GRACE, LATENESS, MISTIMED, PERIOD, SITES
from tests.campaign.verifier import QUIET_CLIENT

# Years ago, since no period closes before its end by the service's own clock.
FIRST_PERIOD = datetime(2023, 1, 1, tzinfo=UTC).timestamp()
PACE = 1.0
"""The seconds between periods."""
MOST_AHEAD = 30
"""The feed waits at this backlog, or on a busy machine the service might never catch up."""
BAD = (b"", None, b"\xc1 not a message", b'{"site": "a"}')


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
        self._earlier = {}
        self.periods = 0
        self.rebuilt_at = None
        """No more periods than this were published before every network was first rebuilt."""
        self.sent = {subject.name: 0 for subject in subjects}

    @property
    def now(self):
        """The sensors' time: the start of the next period."""
        return FIRST_PERIOD + self.periods * PERIOD

    def start(self, published):
        """`published()` is how many periods the slowest network has."""
        self._published = published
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
                silent = subject.fitful and self._silent
                for source in subject.sources[: -1 if silent else None]:
                    self._send_period(subject, source)
            self.periods += 1
            self._producer.poll(0)
            return self.periods - 1

    def finish(self):
        """Stop, and have every site close the last period on every partition."""
        self.stop()
        for subject in self._subjects:
            for source in subject.sources:
                for site in SITES:
                    self._send(subject, source, self._reading(subject, self.now + GRACE, site))
        assert self._producer.flush(120) == 0, "Kafka did not take all of the input"

    def _run(self):
        while not self._stop.wait(PACE):
            if self.periods < self._published() + MOST_AHEAD:
                self.close_a_period()

    def _send_period(self, subject, source):
        draw, start, wrong = self._random, self.now, self._wrong
        # Now and then a period has no readings at all.
        if self.periods % 23 == 22:
            return
        sites, made = SITES[:-1] if wrong else SITES, partial(self._reading, subject)
        # The last to report do so after the grace, and so close the period before.
        seconds = draw.sample(range(PERIOD), 3) + draw.sample(range(GRACE, PERIOD), len(sites))
        reporting = draw.choices(sites, k=3) + draw.sample(sites, len(sites))
        for second, site in sorted(zip(seconds, reporting, strict=True)):
            if wrong and draw.random() < 0.25 and not subject.punctual:
                self._send_mistimed(subject, source, wrong(start + second))
            reading = made(start + second, site)
            unknown = {**reading, "site": "nowhere"}
            unknown = {key: value for key, value in unknown.items() if key not in ("x", "y")}
            messages = [
                [reading, made(start + second, draw.choice(sites)), unknown]
                if draw.random() < 0.1
                else reading
            ]
            if draw.random() < 0.15:
                earlier = max(FIRST_PERIOD, start - draw.randrange(2 * PERIOD))
                straggler = reading if subject.punctual else made(earlier, site)
                negative = {**made(start + second, site), "value": -1}
                messages.append(draw.choice([reading, straggler, negative, draw.choice(BAD)]))
            if subject.joining and site == SITES[1]:
                messages += self._newcomers(subject, start + second)
            for message in messages:
                self._send(subject, source, message)
        if subject.revised and self.periods % 5 == 4:
            self._send_backlog(subject, source)

    def _send_backlog(self, subject, source):
        """A gateway that was offline: some readings are too late, and it repeats an earlier one."""
        draw, backlog = self._random, []
        for _ in range(3):
            when = max(FIRST_PERIOD, self.now - draw.randrange(LATENESS + 2 * PERIOD))
            backlog.append(self._reading(subject, when, draw.choice(SITES[:-1])))
            backlog += self._newcomers(subject, when + 0.5) if subject.joining else ()
        for message in (*backlog, *self._earlier.get(source, ())):
            self._send(subject, source, message)
        self._earlier[source] = backlog[:1]
        self._send(subject, source, backlog[-1])

    def _newcomers(self, subject, when):
        """A sensor joins every 10 periods and reports for 12. Every other one moves half way."""
        age, readings = int(when - FIRST_PERIOD) // PERIOD, []
        for number in range(max(0, (age - 2) // 10), age // 10 + 1):
            moved = number % 2 and age - 10 * number >= 6
            place = {"x": 0.25 + number % 3, "y": 0.5 + 2 * moved}
            # Some are first heard late, and so join in a revision.
            if age > 10 * number or when % 1:
                readings.append(self._reading(subject, when, f"new-{number}") | place)
        if self._random.random() < 0.1:
            readings.append(self._reading(subject, when, "astray") | {"x": 2 * BOUND, "y": 1})
        return readings

    def _send_mistimed(self, subject, source, when):
        reading, taken = self._reading(subject, when, SITES[-1]), self._mistimed
        reading["id"] = MISTIMED + reading["id"]

        def note(error, _):
            if error is None:
                taken.append(reading)

        self._send(subject, source, reading, timestamp=round(1000 * when), on_delivery=note)

    def _reading(self, subject, when, site):
        draw = self._random
        # Exposures that add exactly and seldom agree, so that a loss cannot cancel a repeat.
        exposure = draw.randrange(2**19, 2**21) / 2**20
        # A burst at one site now and then gives the alerts something to do.
        rate = 200 if site == SITES[0] and self.periods % 40 == 39 else 20
        value = round(rate * exposure * draw.uniform(0.7, 1.3))
        identity = str(next(self._ids))
        reading = {"site": site, "time": when, "value": value, "exposure": exposure, "id": identity}
        if subject.events:
            # The sensors drift east and start again, so squares keep joining and retiring.
            reading["x"] = self.periods // 8 % 6 + draw.randrange(1, 300) / 100
            reading["y"] = draw.randrange(1, 200) / 100
        return reading

    def _send(self, subject, source, message, **options):
        value = json.dumps(message).encode() if isinstance(message, dict | list) else message
        self._producer.produce(source[0], value, partition=source[1], **options)
        self.sent[subject.name] += 1
