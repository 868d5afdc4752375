"""`fieldwatch`, with a fault injected: `FAULT="ACTION POINT STEP [NETWORK]"`.

The action happens once, at the first POINT after the filter has been asked for step STEP.
`fail` and `stall` happen every time at that step.
"""

import os
import signal
import sys
import time
from pathlib import Path

from kafka import KafkaProducer

from consumer.cli import main
from consumer.pipeline.estimation.estimator import Estimator
from consumer.service.commit import store

# Each point is just before one of these calls.
POINTS = {
    "step": None,
    "mid-snapshot": (store.Store, "_writing"),
    "after-snapshot": (KafkaProducer, "begin_transaction"),
    "after-send": (KafkaProducer, "send_offsets_to_transaction"),
    "after-offsets": (KafkaProducer, "commit_transaction"),
    "after-commit": (store.Store, "confirm"),
    "after-confirm": (store.Store, "prune"),
}


def fail():
    raise FloatingPointError("the filter produced NaN")


def stall():
    """Busy, as a filter is, until the file STALL_UNTIL exists."""
    while not Path(os.environ["STALL_UNTIL"]).exists():
        sum(range(10_000))
        time.sleep(0.002)


ACTIONS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "freeze": lambda: signal.raise_signal(signal.SIGSTOP),
    "fail": fail,
    "stall": stall,
}


def inject(action, point, step, network=None):
    # In mid-snapshot, let two chunks through first.
    calls_left = None

    def strike():
        print(f"fault: {action} at {point}", file=sys.stderr, flush=True)
        ACTIONS[action]()

    def stepping(self, memory, period, real=Estimator.step):
        nonlocal calls_left
        # Warming up uses periods of 1970.
        if memory.step == int(step) and period.number > 1 and network in (None, self._network.name):
            if point == "step" and (calls_left is None or action in ("fail", "stall")):
                calls_left = 0
                strike()
            elif calls_left is None:
                calls_left = 3 if point == "mid-snapshot" else 1
        return real(self, memory, period)

    Estimator.step = stepping
    if POINTS[point]:
        owner, name = POINTS[point]
        real = getattr(owner, name)

        def intercepted(*arguments):
            nonlocal calls_left
            if calls_left:
                calls_left -= 1
                if not calls_left:
                    strike()
            return real(*arguments)

        setattr(owner, name, intercepted)


if __name__ == "__main__":
    store.CHUNK_BYTES = 512
    inject(*os.environ["FAULT"].split())
    main()
