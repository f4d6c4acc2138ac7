"""Fits, comparisons, the bootstrap and tests; each result beside the function that returns it."""
