"""Matplotlib figures, drawn from plain arrays. Import it only when a plot is asked for."""
