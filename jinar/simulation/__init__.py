"""Exact simulation, in batches."""
