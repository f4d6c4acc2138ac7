"""The tools on which all else is built: parameters, pytrees, loops and derivatives. Pure JAX."""
