"""Readings drawn from the model, for the demo and the `simulate` command."""
