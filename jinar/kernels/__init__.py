"""Sums over unseen survivors, their derivatives, and draws. Arrays in, arrays out. Pure JAX."""
