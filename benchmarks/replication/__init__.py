"""The published tables, recomputed."""
