"""Compilation, arrays and summaries: tools that know nothing of the model."""
