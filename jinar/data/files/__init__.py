"""Series from files, and tables to files. Nothing here imports JAX, so a bad file fails fast."""
