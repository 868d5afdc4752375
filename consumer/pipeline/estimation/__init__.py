"""From closed periods to estimates and maps."""
