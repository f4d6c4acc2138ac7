"""New series like a fitted one, and fits to them."""
