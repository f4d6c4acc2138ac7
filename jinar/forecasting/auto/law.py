"""The `Parts` of the laws of `Level` or `Intermittent`, for a batch."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.numerics import Real, namespace
from jinar.kernels import saddle_point


class Law(NamedTuple):
    """As `levels.process.Parts`."""

    chance: Real
    least: Real
    mean: Real
    spread: Real

    @property
    def expected(self) -> Real:
        return self.chance * (self.least + self.mean)

    @property
    def variance(self) -> Real:
        excess = self.mean + self.spread * self.mean**2
        return self.chance * (excess + (1 - self.chance) * (self.least + self.mean) ** 2)

    def log_pmf(self, count: Array) -> Array:
        rest = jnp.maximum(count - self.least, 0.0)
        log = jnp.log(self.chance) + saddle_point.negative_binomial(rest, self.mean, self.spread)
        zero = count < self.least
        return jnp.where(zero, jnp.log1p(-jnp.where(zero, self.chance, 0.0)), log)

    def rough_log_pmf(self, count: Real) -> Real:
        """`log_pmf` to within 0.001, in NumPy or JAX. It is quicker, and quick to differentiate.

        Each gamma function is moved two steps on, where Stirling's series needs only one term.
        """
        xp = namespace(self)
        k, size = xp.maximum(count - self.least, 0.0), 1 / self.spread
        x, y, z = size + 2, size + k + 2, k + 3
        rising = (x - 0.5) * xp.log1p(k / x) + (1 / y - 1 / x - 1 / z) / 12
        rising += xp.log(size * (size + 1) * (z - 2) * (z - 1) / ((y - 2) * (y - 1)))
        powers = k * xp.log(y * self.mean / (size + self.mean) / z) - 2.5 * xp.log(z)
        log = rising + powers - size * xp.log1p(self.mean / size) + 3 - np.log(2 * np.pi) / 2
        zero = count < self.least
        return xp.log(xp.where(zero, 1 - self.chance, self.chance)) + ~zero * log

    def score_sizes(self) -> "Law":
        """The standard deviation of the slope of `log_pmf` in each field; in `spread`, roughly."""
        excess, spread = self.mean * self.spread, self.spread
        lumpiness = (1 + jnp.log1p(excess) * spread / (1 + spread)) / (1 + spread)
        return Law(
            self.least / jnp.sqrt(self.chance * (1 - self.chance) + 1e-30),
            jnp.zeros_like(self.least),
            jnp.sqrt(self.chance / (self.mean * (1 + excess))),
            jnp.sqrt(self.chance * lumpiness / 2) * self.mean / (1 + excess),
        )
