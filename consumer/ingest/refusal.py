"""The way out of a half-read message."""

from schemas.messages.reading import Reason, Rejection


class Refusal(Exception):
    """Carries a Rejection up to the place that returns it. It never leaves `schemas`."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.rejection = Rejection(reason, detail)
