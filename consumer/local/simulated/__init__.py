"""Readings drawn from the model, for the demo and the `simulate` command."""

from consumer.local.simulated.radiation import GroundTruth, write_radiation_network

__all__ = ["GroundTruth", "write_radiation_network"]
