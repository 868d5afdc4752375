"""Alerts, worked out from published estimates alone, so that a refit arrives at the same ones."""
