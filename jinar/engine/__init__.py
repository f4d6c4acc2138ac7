"""Any process on whole panels, on the host: its specification, chunks, threads, estimates and paths."""
