"""The `Parts` of the laws of `Level` or `Intermittent`, for a batch: scores, and rough draws."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.numerics import Real
from jinar.kernels import saddle_point
from jinar.models.levels.process import LARGEST_MEAN

_STEP = 1e-4  # of a central difference, as a share
_SUMMED = 12  # the counts whose probabilities `rough_quantile` adds up


class Law(NamedTuple):
    """As `levels.process.Parts`."""

    chance: Real
    least: Real
    mean: Real
    spread: Real

    @property
    def expected(self) -> Real:
        return self.chance * (self.least + self.mean)

    def log_pmf(self, count: Array) -> Array:
        rest = jnp.maximum(count - self.least, 0.0)
        log = jnp.log(self.chance) + saddle_point.negative_binomial(rest, self.mean, self.spread)
        zero = count < self.least
        return jnp.where(zero, jnp.log1p(-jnp.where(zero, self.chance, 0.0)), log)

    def scores(self, count: Array) -> tuple[Array, "Law"]:
        """`log_pmf`, and its slope in each field.

        With k = count - least, the slope in `mean` is (k - mean) / (mean + spread · mean²). The
        slope in `spread` is a central difference, which compiles several times sooner than the
        derivative of so long a formula.
        """
        nearby = self.spread * jnp.array([[1.0], [1 - _STEP], [1 + _STEP]])
        log, below, above = self._replace(spread=nearby).log_pmf(count)
        rest, mean = count - self.least, self.mean
        return log, Law(
            jnp.where(rest < 0, -1 / (1 - self.chance), 1 / self.chance),
            jnp.zeros_like(log),
            (rest >= 0) * (rest - mean) / (mean * (1 + mean * self.spread)),
            (above - below) / (2 * _STEP * self.spread),
        )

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

    def draws(self, stream: np.random.Generator) -> np.ndarray:
        """A draw for each entry, by NumPy, which is several times quicker than JAX on a CPU."""
        rate = stream.standard_gamma(1 / self.spread) * self.mean * self.spread
        rest = stream.poisson(np.minimum(rate, 100 * LARGEST_MEAN))
        return (stream.random(rest.shape) < self.chance) * (self.least + rest)

    def rough_quantile(self, u: Array, z: Array) -> Array:
        """The count at the level `u`, whose normal quantile is `z`, without a table.

        It is exact for small counts. Others come from the gamma law with the same mean and
        variance, by the cube root of Wilson and Hilferty (1931).
        """
        within = (u - 1 + self.chance) / self.chance
        excess = self.mean * self.spread
        term, ratio = jnp.exp(-jnp.log1p(excess) / self.spread), self.mean / (1 + excess)
        below, count = term, jnp.zeros_like(term)
        for k in range(_SUMMED):
            count += below < within
            term *= ratio * (1 + k * self.spread) * (1 / (k + 1))
            below += term
        # Tukey's approximation to the normal quantile, shifted to be right where chance is 1.
        z += _tukey(jnp.clip(within, 1e-9, 1.0)) - _tukey(u)
        width = (1 + excess) / (9 * self.mean)
        far = jnp.round(self.mean * (1 - width + z * jnp.sqrt(width)) ** 3)
        count = jnp.where(count == _SUMMED, jnp.maximum(far, count), count)
        return jnp.where(within > 0, self.least + count, 0.0)


def _tukey(u: Array) -> Array:
    def eighth_root(x: Array) -> Array:
        return jnp.sqrt(jnp.sqrt(jnp.sqrt(x)))

    return 5.37 * (eighth_root(u) - eighth_root(1 - u))
