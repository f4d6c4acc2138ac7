"""Compiled programs that join a likelihood to a solver. Arrays in, arrays out."""
