"""What the laws with a mean and a dispersion share."""

import math
from typing import Self

import jax.numpy as jnp
from jax import Array

from jinar.core.parameters import number
from jinar.innovations.base import Innovation


class Overdispersed(Innovation):
    """A law with mean `mu` and variance mu + mu² / phi, which is Poisson at `phi = inf`."""

    mu: float | Array = number(0.0)
    phi: float | Array = number(0.0, neutral=math.inf, reciprocal=True)

    @property
    def mean(self) -> float | Array:
        return self.mu

    @property
    def variance(self) -> float | Array:
        return self.mu + self.mu**2 / self.phi

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        excess = jnp.clip(variance - mean, 0.05 * mean, 50.0 * mean**2 + mean)  # not quite Poisson
        return self._replace(mu=mean, phi=mean**2 / excess)
