"""Trouble that stops nothing, but that an operator should know of."""

from typing import NamedTuple


class Finding(NamedTuple):
    """It stands until its cause is gone. The log, the status page and a metric all show it."""

    code: str
    """Stable, for alert rules and the runbook."""
    subject: str
    """The site, partition, topic or server concerned."""
    text: str
    """What is wrong, what that risks, and how to fix it."""
