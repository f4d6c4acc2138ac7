"""The log probability of one count, without a table, and precise however large the count is.

Logarithms of factorials would cancel to a few digits at counts in the millions. So each is split
into Stirling's formula, whose parts cancel by hand, and that formula's small error (Loader, 2000).
"""

import math

import jax.numpy as jnp
from jax import Array

from jinar.core.numerics import Real, log1p_ratio

_SHIFT = 12  # from here on Stirling's series is right to 1e-15


def negative_binomial(count: Array, mean: Real, spread: Real) -> Array:
    """The law with the variance mean + spread · mean², which is Poisson's at a spread of 0."""
    k, positive = jnp.maximum(count, 1.0), ~jnp.equal(mean, 0)
    m, widening = jnp.where(positive, mean, 1.0), 1 + k * spread
    excess = (k - m) / (1 + m * spread)
    # The deviance is k log(1 + a) - log(1 + excess · spread) / spread. Far below the mean, where
    # a sum with 1 would cancel, each is written as a ratio.
    a, below = (k - m) / (m * widening), excess * spread < -0.5
    first = jnp.where(
        a < -0.5, jnp.log(k * (1 + m * spread) / (m * widening)), jnp.log1p(jnp.maximum(a, -0.6))
    )
    far = jnp.log(widening / (1 + m * spread)) / jnp.where(below, spread, 1.0)
    deviance = k * first - jnp.where(
        below, far, excess * log1p_ratio(jnp.maximum(excess * spread, -0.6))
    )
    errors = _stirling_error(spread / widening) - _stirling_error(spread) - _stirling_error(1 / k)
    log = errors - deviance - jnp.log(2 * math.pi * k * widening) / 2
    return jnp.where(
        count > 0, jnp.where(positive, log, -jnp.inf), -mean * log1p_ratio(mean * spread)
    )


def poisson(count: Array, mean: Real) -> Array:
    return negative_binomial(count, mean, 0.0)


def _stirling_error(inverse: Real) -> Array:
    """log Γ(x) - (x - 1/2) log x + x - log(2π) / 2 at x = 1 / inverse, which may be infinite."""
    small = inverse > 1 / _SHIFT
    x = 1 / jnp.where(small, inverse, 1.0)
    rising = math.prod(1 + k / x for k in range(1, _SHIFT))
    shift = (x + _SHIFT - 0.5) * jnp.log1p(_SHIFT / x) - _SHIFT - jnp.log(rising)
    z = jnp.where(small, 1 / (x + _SHIFT), inverse)
    series = 1 / 12 - z**2 * (1 / 360 - z**2 * (1 / 1260 - z**2 * (1 / 1680 - z**2 / 1188)))
    return z * series + jnp.where(small, shift, 0.0)
