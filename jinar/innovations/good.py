"""The Good law, which can be underdispersed."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.numerics import Real, bracketed_root, is_traced, support
from jinar.core.parameters import number
from jinar.core.pytree import over_batch
from jinar.innovations.base import Innovation
from jinar.innovations.polylog import log_polylog, polylog_terms


class Good(Innovation):
    """Good's law, `"good"` in a fit: P(k) ∝ exp(log_q · k) · (k + 1)^-nu (Good, 1953).

    Args:
        log_q: The logarithm of the limit of P(k + 1) / P(k), at most 0. At 0 the tail is a
            power law, and `nu` must exceed 1.
        nu: The shape. 0 is the geometric law, and a very negative value gives a variance
            below the mean.

    Example:
        >>> law = jinar.Good(log_q=-4.0, nu=-15.0)
        >>> round(float(law.mean), 2), round(float(law.variance), 2)
        (3.0, 1.0)
    """

    log_q: float | Array = number(upper=0.0)
    nu: float | Array = number(neutral=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_traced(self) and np.any((self.log_q == 0) & (self.nu <= 1)):
            raise ValueError("with log_q = 0 the Good law needs nu > 1")

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        x = support(size) + 1
        return self.log_q * x - self.nu * jnp.log(x) - log_polylog(self.log_q, self.nu)

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        # k + 1 is close to a gamma variable with shape 1 - nu and rate -log_q.
        rate = (mean + 0.5) / (variance + 0.1)
        return self._replace(log_q=-rate, nu=1 - rate * (mean + 0.5))

    def _moment(self, power: int, centre: Real) -> Array:
        log_x, weight, log_term = polylog_terms(self.log_q, self.nu - power)
        share = jnp.exp(log_term - log_polylog(self.log_q, self.nu))
        moment = jnp.sum(weight * share * (1 - (centre + 1) * jnp.exp(-log_x)) ** power)
        return jnp.where((self.log_q == 0) & (self.nu <= power + 1), jnp.inf, moment)

    def _by_mean(self) -> "GoodByMean":
        return GoodByMean(mu=1.0, nu=0.0)


class GoodByMean(Innovation):
    """The Good law by its mean, for covariates.

    `nu` stops at 1.5 because, from 2 on, no `log_q` reaches a large mean.
    """

    mu: float | Array = number(0.0)
    nu: float | Array = number(upper=1.5, neutral=0.0)

    @over_batch
    def log_pmf_table(self, size: int) -> Array:
        return self._natural().log_pmf_table(size)

    def _power_series(self, log_mu: Array) -> tuple[Real, ...]:
        law = self._natural()
        return law.log_pmf_table(1)[0], law.log_q

    def _series_table(self, size: int) -> Array:
        return -self.nu * jnp.log(support(size) + 1)

    def _log_pmf(self, count: Array) -> Array:
        law = self._natural()
        return law.log_pmf_table(1)[0] + law.log_q * count - self.nu * jnp.log1p(count)

    @property
    def mean(self) -> float | Array:
        return self.mu

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        return self._replace(mu=mean, nu=1 - (mean + 0.5) ** 2 / (variance + 0.1))

    def _moment(self, power: int, centre: Real) -> Array:
        return self._natural()._moment(power, centre)

    def _natural(self) -> Good:
        mean, nu = jnp.maximum(self.mu, 1e-30).astype(float), jnp.asarray(self.nu, float)
        return Good(_log_q(mean, nu), self.nu)


@jax.custom_jvp
def _log_q(target: Array, nu: Array) -> Array:
    """The `log_q` that gives a mean, by Newton's steps in log(-log_q), kept inside a bracket."""

    def step(at: Array) -> tuple[Array, Array]:
        mean, variance, _ = _mean_and_slopes(-jnp.exp(at), nu)
        return jnp.log(mean / target) * mean / (variance * jnp.exp(at)), mean > target

    # This start is right at nu = 0, and in the limits of a small and of a large mean.
    geometric = jnp.log1p(1 / target)
    rate = jnp.maximum(geometric - nu * jnp.log1p(1 / (1 + target)), geometric / 20)
    return -jnp.exp(bracketed_root(step, jnp.log(rate), -60.0, 20.0))


@_log_q.defjvp
def _log_q_jvp(at: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """From d mean = Var(k) d log_q - Cov(k, log(k + 1)) d nu."""
    log_q = _log_q(*at)
    _, by_log_q, by_nu = _mean_and_slopes(log_q, at[1])
    return log_q, (changes[0] - by_nu * changes[1]) / by_log_q


def _mean_and_slopes(log_q: Array, nu: Array) -> Array:
    """E k, and its derivatives in `log_q` and `nu`: Var k and -Cov(k, log(k + 1))."""
    log_x, weight, log_term = polylog_terms(log_q, nu)
    share = weight * jnp.exp(log_term - lax.stop_gradient(log_term.max()))
    k, share = jnp.expm1(log_x), share / share.sum()
    centred = share * (k - jnp.sum(share * k))
    return jnp.sum(jnp.stack([share * k, centred * k, -centred * log_x]), axis=1)
