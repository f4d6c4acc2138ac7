"""The families of processes: a file for each, or a folder if it needs a filter or a sampler."""
