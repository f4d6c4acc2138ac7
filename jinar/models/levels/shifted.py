"""The law of a count under `Intermittent`."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core.numerics import support
from jinar.core.parameters import number
from jinar.innovations import Innovation, NegativeBinomial


class ShiftedHurdle(Innovation):
    """With the probability `chance`, 1 plus a draw from `excess`; else 0."""

    chance: float | Array = number(0.0, 1.0)
    excess: NegativeBinomial = dataclasses.field(metadata={"law": True})

    _has_sampler = True

    def log_pmf_table(self, size: int) -> Float[Array, " size"]:
        return self._hurdled(support(size), jnp.roll(self.excess.log_pmf_table(size), 1))

    @property
    def mean(self) -> float | Array:
        return self.chance * (1 + self.excess.mean)

    @property
    def variance(self) -> float | Array:
        return self.chance * (
            self.excess.variance + (1 - self.chance) * (1 + self.excess.mean) ** 2
        )

    def _log_pmf(self, count: Array) -> Array:
        return self._hurdled(count, self.excess._log_pmf(jnp.maximum(count - 1, 0.0)))

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        first, second = jax.random.split(key)
        return jax.random.bernoulli(first, self.chance) * (1 + self.excess._sample(second))

    def _hurdled(self, counts: Array, log_excess: Array) -> Array:
        return jnp.where(counts > 0, jnp.log(self.chance) + log_excess, jnp.log1p(-self.chance))
