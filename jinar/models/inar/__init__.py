"""INAR: `process`, its `kernels` and its `solver` are pure JAX; `host` runs them on panels."""
