"""Replicas, and which of them owns each network."""
