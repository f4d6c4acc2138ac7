"""A folder for each family of processes. `families` lists those with tuned paths."""
