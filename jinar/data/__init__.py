"""Input, checked once at the door."""
