"""The public functions that join the layers: they read input, run an engine, wrap a result."""
