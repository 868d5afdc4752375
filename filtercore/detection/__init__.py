"""The mathematics of alerts and warnings."""
