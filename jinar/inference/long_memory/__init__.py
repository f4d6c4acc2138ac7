"""Estimation under long memory, for one series or a batch."""
