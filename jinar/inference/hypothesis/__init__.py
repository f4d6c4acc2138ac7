"""Hypothesis tests for one series or a batch."""
