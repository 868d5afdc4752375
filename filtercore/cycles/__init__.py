"""Cycles within the day, learnt beside an engine and outside its covariance. See docs/models.md."""
