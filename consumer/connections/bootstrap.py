"""Choosing which of several bootstrap addresses a new client tries."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from kafka.errors import KafkaTimeoutError

_FIRST_TURN_MS = 2000


class BootstrapServers:
    """Gives the addresses turns, and starts with the one that answered last.

    kafka-python picks an address at random, and spends its whole time limit there if the broker
    accepts the connection and then says nothing.
    """

    def __init__(self, addresses: Sequence[str]) -> None:
        self._addresses = list(addresses)
        self._first = 0

    def connect(self, attempt: Callable[[str, int], Any], timeout_ms: int) -> Any:
        """The first client that `attempt(address, timeout_ms)` makes."""
        count, deadline = len(self._addresses), time.monotonic() + timeout_ms / 1000
        turn_ms = timeout_ms if count == 1 else min(_FIRST_TURN_MS, timeout_ms // count + 1)
        first, left_ms = self._first, timeout_ms
        while True:
            for place in range(first, first + count):
                try:
                    client = attempt(self._addresses[place % count], min(turn_ms, left_ms))
                except KafkaTimeoutError:
                    if (left_ms := round(1000 * (deadline - time.monotonic()))) < 10:
                        raise
                else:
                    self._first = place % count
                    return client
            turn_ms *= 2
