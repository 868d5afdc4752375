"""Alerts, worked out from published estimates alone, so that a refit arrives at the same ones."""

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher

__all__ = ["AlertState", "Watcher"]
