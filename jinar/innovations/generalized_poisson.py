"""The generalized Poisson law."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core import loops
from jinar.core.numerics import log_factorials, log_power, support
from jinar.core.pytree import over_batch
from jinar.innovations.overdispersed import Overdispersed
from jinar.kernels import draws, saddle_point

_GENERATIONS = 2**16


class GeneralizedPoisson(Overdispersed):
    """The generalized Poisson law, `"genpoisson"` in a fit, for a variance above the mean.

    P(k) = θ (θ + λk)^(k - 1) exp(-θ - λk) / k! (Consul and Jain, 1973).

    Here θ = mu (1 - λ) and (1 - λ)^-2 = 1 + mu / phi, so `mu` and `phi` mean what they do in
    the other laws. Negative λ, which gives no proper law, is left out: use `Good` instead.

    Args:
        mu: The mean, from 0 up.
        phi: The dispersion, above 0. The variance is mu + mu² / phi, so `math.inf` gives the
            Poisson law.

    Example:
        >>> law = jinar.GeneralizedPoisson(mu=2.0, phi=4.0)
        >>> law.mean, law.variance
        (2.0, 3.0)
    """

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        k, root = support(size), jnp.sqrt(1 + self.mu / self.phi)
        theta = self.mu / root
        growth = k * (1 / self.phi) / (1 + root)  # λk / θ
        log_kernel = log_power(theta, k) + (k - 1) * jnp.log1p(growth) - theta * (1 + growth)
        return log_kernel - log_factorials(size)

    def _log_pmf(self, count: Array) -> Array:
        root = jnp.sqrt(1 + self.mu / self.phi)
        growth = count * (1 / self.phi) / (1 + root)
        return saddle_point.poisson(count, self.mu / root * (1 + growth)) - jnp.log1p(growth)

    _has_sampler = True

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        """All generations of a Poisson(θ) number of founders, with Poisson(λ) offspring each."""
        root = jnp.sqrt(1 + self.mu / self.phi)

        def generation(state: tuple[Array, ...]) -> tuple[Array, ...]:
            number, mean, total = state
            born = draws.poisson(jax.random.fold_in(key, number), mean)
            return number + 1, born * (1 - 1 / root), total + born

        first = jnp.int32(0), jnp.asarray(self.mu / root, float), jnp.zeros(())
        _, mean, total = loops.while_loop(
            lambda state: (state[1] > 0) & (state[0] < _GENERATIONS), generation, first
        )
        return jnp.where(mean == 0, total, jnp.inf)

    @property
    def third_central_moment(self) -> float | Array:
        ratio = 1 + self.mu / self.phi
        return self.variance * (3 * ratio - 2 * ratio**0.5)
