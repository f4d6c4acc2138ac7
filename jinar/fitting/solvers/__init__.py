"""Maximisers over a box. They know nothing of counts."""
