"""What a model of counts must say, and its states, likelihood and paths. Pure JAX."""
