"""The Poisson inverse Gaussian law."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core import loops
from jinar.core.numerics import log_factorials, log_power, namespace, sums_before, support
from jinar.core.pytree import over_batch
from jinar.innovations.overdispersed import Overdispersed
from jinar.kernels import draws, saddle_point

_TABULATED = 48  # from this count on Debye's series is right to 1e-11
_DEBYE = (  # the coefficients of his polynomials u[j](p) / p^j in p², and their divisors
    ((3, -5), 24),
    ((81, -462, 385), 1152),
    ((30375, -369603, 765765, -425425), 414720),
    ((4465125, -94121676, 349922430, -446185740, 185910725), 39813120),
    (
        (1519035525, -49286948607, 284499769554, -614135872350, 566098157625, -188699385875),
        6688604160,
    ),
)


class PoissonInverseGaussian(Overdispersed):
    """The Poisson inverse Gaussian law, `"pig"` in a fit, for rare large bursts.

    It is Poisson with mean mu·Z, where Z is inverse Gaussian with mean 1 and variance 1 / phi.
    Its tail is heavier than that of the negative binomial law with the same variance.

    Args:
        mu: The mean, from 0 up.
        phi: The dispersion, above 0. The variance is mu + mu² / phi, so `math.inf` gives the
            Poisson law.

    Example:
        >>> law = jinar.PoissonInverseGaussian(mu=2.0, phi=4.0)
        >>> law.mean, law.variance
        (2.0, 3.0)
    """

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        log_zero = -2 * self.mu / (1 + jnp.sqrt(1 + 2 * self.mu / self.phi))
        mixing = sums_before(jnp.log(self._mixing_means(size)), start=log_zero)
        return mixing + log_power(self.mu, support(size)) - log_factorials(size)

    def _log_pmf(self, count: Array) -> Array:
        """P(k) is the Poisson probability times E[Z^k exp(mu - mu Z)], which is a Bessel function
        of the order k - 1/2. Debye's series for that holds uniformly in `phi`.
        """
        k, spread = jnp.maximum(count, _TABULATED), 1 / self.phi
        order, widening = k - 0.5, 1 + 2 * self.mu * spread
        root = jnp.sqrt((order * spread) ** 2 + widening)
        squared = (order * spread / root) ** 2
        series = sum(
            (-spread / root) ** j * sum(c / divisor * squared**n for n, c in enumerate(terms))
            for j, (terms, divisor) in enumerate(_DEBYE, 1)
        )
        shortfall = (order**2 * spread + 2 * self.mu) / (1 + root)
        mixing = order * jnp.log((order * spread + root) / widening) + (self.mu - shortfall)
        far = saddle_point.poisson(k, self.mu) + mixing + jnp.log1p(series) - jnp.log(root) / 2
        near = jnp.where(support(_TABULATED) == count, self.log_pmf_table(_TABULATED), 0.0).sum()
        return jnp.where(count < _TABULATED, near, far)

    _has_sampler = True

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        """Z comes by the roots of Michael, Schucany and Haas (1976), whose product is 1."""
        first, second, third = jax.random.split(key, 3)
        half = jax.random.normal(first) ** 2 / (2 * self.phi)
        root = 1 + half + jnp.sqrt(half * (2 + half))
        mixing = jnp.where(jax.random.uniform(second) * (1 + root) <= 1, root, 1 / root)
        return draws.poisson(third, self.mu * mixing)

    def _mixing_means(self, size: int) -> Array:
        """E[Z | k] = (k + 1) P(k + 1) / (mu P(k)), by the Bessel functions' recurrence."""
        spread = 1 / self.phi
        shrink = 1 / (1 + 2 * self.mu * spread)

        def step(mean: Array, k: Array) -> tuple[Array, Array]:
            return shrink * (spread * (2 * k + 1) + 1 / mean), mean

        return loops.scan(step, jnp.sqrt(shrink).astype(float), support(size), fused=True)[1]

    @property
    def third_central_moment(self) -> float | Array:
        return self.mu + 3 * self.variance * self.mu / self.phi

    def m_step(self, counts: Array) -> dict[str, Array]:
        """The EM updates of `mu` and `phi`, with Z as missing data (Garay et al., 2022).

        `counts[k]` is the expected number of steps with k arrivals.
        """
        means = self._mixing_means(len(counts))
        inverse_means = jnp.concatenate([1 / means[:1] + 1 / self.phi, 1 / means[:-1]])
        return {
            "mu": jnp.sum(counts * support(len(counts))) / jnp.sum(counts * means),
            "phi": jnp.sum(counts) / jnp.sum(counts * (means + inverse_means - 2)),
        }

    def thinned(self, alpha: float | Array) -> "PoissonInverseGaussian":
        return self._replace(mu=alpha * self.mu)

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array:
        xp, shortfall = namespace((self, z)), 2 * self.mu * (1 - z)
        return xp.exp(-shortfall / (1 + xp.sqrt(1 + shortfall * (1 / self.phi))))
