"""Transition probabilities, their derivatives, and draws from them."""
