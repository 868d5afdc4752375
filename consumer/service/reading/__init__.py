"""From the readings topic into the pipeline."""
