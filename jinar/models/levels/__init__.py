"""Processes whose state carries a series' level, so that a panel can share all their parameters."""
