"""Order-1 transition probabilities when the thinning probability changes at every step.

From i to j with a arrivals there are j - a survivors, so with r = (1 - alpha) / alpha

    P(j given i) = (1 - alpha)^i r^-j · the sum over a of C(i, j - a) r^a P(arrivals = a).

The binomial coefficients depend on the data alone. Tabulated once, with time on the last axis,
they leave a matrix product and no gather. By Fisher's identity the gradient needs only the
expected arrivals, which the same terms give.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.numerics import LOG_ZERO, _log_factorials, support

LINEAR_SIZE = 64
"""Up to this table size the terms are products, which overflow only beyond |logit alpha| = 11."""


def ways(previous: np.ndarray, current: np.ndarray, size: int) -> np.ndarray:
    """C(previous, current - a) for a < size, or above LINEAR_SIZE its logarithm; (size, steps)."""
    kept, table = current - np.arange(size)[:, None], _log_factorials(size)
    inside = np.clip(kept, 0, previous)
    logs = table[previous] - table[inside] - table[previous - inside]
    logs = np.where(kept == inside, logs, LOG_ZERO)
    return np.exp(logs) if size <= LINEAR_SIZE else logs


def log_transitions(
    logit: Array, log_pmf: Array, previous: Array, current: Array, ways: Array
) -> Array:
    """log P(current given previous) at alpha = expit(logit); all but `log_pmf` have a step each."""
    return _log_sums(logit, log_pmf, ways) + current * logit - previous * jax.nn.softplus(logit)


@jax.custom_vjp
def _log_sums(logit: Array, log_pmf: Array, ways: Array) -> Array:
    return _forward(logit, log_pmf, ways)[0]


def _forward(logit: Array, log_pmf: Array, ways: Array) -> tuple[Array, Any]:
    size, arrivals = len(log_pmf), np.arange(len(log_pmf))[:, None]
    if size <= LINEAR_SIZE:
        terms, power, weights, log_scale = ways, jnp.exp(-logit), jnp.exp(log_pmf), 0.0
        for bit in range((size - 1).bit_length()):  # r^a by squaring is cheaper than exp
            terms, power = terms * jnp.where((arrivals >> bit) & 1, power, 1.0), power * power
    else:
        logs = ways + jnp.maximum(log_pmf, LOG_ZERO)[:, None] - arrivals * logit
        weights, log_scale = jnp.ones(size), logs.max(axis=0)  # type: ignore[assignment]
        terms = jnp.exp(logs - log_scale)
    total = weights @ terms
    return jnp.log(total) + log_scale, (terms, weights, total)


def _backward(saved: Any, slope: Array) -> tuple[Array, Array, None]:
    terms, weights, total = saved
    share = slope / total
    return -((weights * support(len(weights))) @ terms) * share, weights * (terms @ share), None


_log_sums.defvjp(_forward, _backward)
