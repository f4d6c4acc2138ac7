"""The log likelihood of a series from its counted pairs, with two derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jinar.core.derivatives import Jet
from jinar.models.inar.kernels import pairs, sweep
from jinar.models.inar.solver.layout import InarLayout


class PairLikelihood(NamedTuple):
    """Order 1 with no gaps and no covariates."""

    layout: InarLayout
    size: int
    pairs: pairs.Pairs

    def derivatives(self, theta: Array, fixed: Array) -> Jet:
        small = self.size <= pairs.LINEAR_SIZE and len(theta) - 1 <= sweep.MOST_PARAMETERS
        kernel = sweep.log_likelihood if small else pairs.log_likelihood
        return kernel(self.pairs, theta[0], law_table(self.layout, self.size, theta[1:]))

    def total(self, features: Callable[[Array, Array], Array]) -> Array:
        """The sum over transitions of `features(previous count, count)`."""

        def add(total: Array, previous: Array, current: Array, times: Array) -> Array:
            return total + times * features(previous.astype(float), current.astype(float))

        return self.pairs.fold(add, jnp.zeros_like(features(jnp.zeros(()), jnp.zeros(()))))


def law_table(layout: InarLayout, size: int, law_theta: Array) -> Jet:
    return Jet.of(lambda x: layout.law_at(x).log_pmf_table(size), law_theta)
