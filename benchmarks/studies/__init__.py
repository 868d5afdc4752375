"""The four studies of the paper's supplement, with both variants of the particle engine."""
