"""The generalized Poisson law."""

import jax.numpy as jnp
from jax import Array

from jinar.core.numerics import Real, log_factorials, log_power, support
from jinar.core.pytree import over_batch
from jinar.innovations.overdispersed import Overdispersed


class GeneralizedPoisson(Overdispersed):
    """P(k) = θ (θ + λk)^(k - 1) exp(-θ - λk) / k! (Consul and Jain, 1973).

    Here θ = mu (1 - λ) and (1 - λ)^-2 = 1 + mu / phi, so `mu` and `phi` mean what they do in
    the other laws. Negative λ, which gives no proper law, is left out: use `Good` instead.
    """

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        k, root = support(size), jnp.sqrt(1 + self.mu / self.phi)
        theta = self.mu / root
        growth = k * (1 / self.phi) / (1 + root)  # λk / θ
        log_kernel = log_power(theta, k) + (k - 1) * jnp.log1p(growth) - theta * (1 + growth)
        return log_kernel - log_factorials(size)

    @property
    def third_central_moment(self) -> Real:
        ratio = 1 + self.mu / self.phi
        return self.variance * (3 * ratio - 2 * ratio**0.5)
