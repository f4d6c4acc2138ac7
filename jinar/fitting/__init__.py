"""Maximum likelihood for any process: rows, their derivatives, starts and solvers. Pure JAX."""
