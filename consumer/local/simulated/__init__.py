"""Readings drawn from the model, for the demo and the `simulate` command."""

from consumer.local.simulated.radiation import Truth, write_radiation_network

__all__ = ["Truth", "write_radiation_network"]
