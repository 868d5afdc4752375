"""Bringing a network's state back, after a takeover or by hand."""
