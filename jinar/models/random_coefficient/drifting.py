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
from jax import Array, lax

from jinar.core.numerics import LOG_ZERO, _log_factorials, support

_BLOCK_CELLS = 2**14

LINEAR_SIZE = 64
"""Up to this table size the terms are products, which overflow only beyond |logit alpha| = 11."""


def ways(previous: np.ndarray, current: np.ndarray, size: int) -> np.ndarray:
    """C(previous, current - a) for a < size, or above LINEAR_SIZE its logarithm.

    The shape is (blocks, size, steps in a block), with blocks that stay in cache.
    """
    kept, table = current - np.arange(size)[:, None], _log_factorials(size)
    inside = np.clip(kept, 0, previous)
    logs = table[previous] - table[inside] - table[previous - inside]
    logs, width = np.where(kept == inside, logs, LOG_ZERO), len(current)
    while width % 2 == 0 and width * size > _BLOCK_CELLS:
        width //= 2
    blocks = np.ascontiguousarray(logs.reshape(size, -1, width).swapaxes(0, 1))
    return np.exp(blocks) if size <= LINEAR_SIZE else blocks


def log_transitions(
    logit: Array, log_pmf: Array, previous: Array, current: Array, ways: Array
) -> Array:
    """log P(current given previous) at alpha = expit(logit); all but `log_pmf` have a step each."""
    return _steps(logit, log_pmf, previous, current, ways, jnp.ones_like(logit))[0]


@jax.custom_vjp
def log_likelihood(
    logit: Array, log_pmf: Array, previous: Array, current: Array, ways: Array, weights: Array
) -> Array:
    """The weighted sum of `log_transitions`, with a gradient from the same pass.

    A step's slope in its logit is E[survivors] - alpha · previous, and the slope in log_pmf[a] is
    the expected number of steps with a arrivals, both given the counts.
    """
    return _with_slopes(logit, log_pmf, previous, current, ways, weights)[0]


def _with_slopes(*arguments: Array) -> tuple[Array, Any]:
    logs, slopes, arrivals = _steps(*arguments)
    return arguments[-1] @ logs, (arguments[-1] * slopes, arrivals)


log_likelihood.defvjp(_with_slopes, lambda slopes, g: (g * slopes[0], g * slopes[1], *[None] * 4))


def _steps(
    logit: Array, log_pmf: Array, previous: Array, current: Array, ways: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Each step's log probability and slope in its logit; how often each arrival is expected."""
    size, arrivals = len(log_pmf), np.arange(len(log_pmf))[:, None]
    linear, against = size <= LINEAR_SIZE, jnp.exp(-logit)
    pmf = jnp.exp(log_pmf) if linear else jnp.ones(size)

    def block(expected: Array, columns: tuple[Array, ...]) -> tuple[Array, Any]:
        terms, logit, power, weights = columns
        if linear:
            log_scale = jnp.zeros_like(logit)
            for bit in range((size - 1).bit_length()):  # r^a by squaring is cheaper than exp
                terms, power = terms * jnp.where((arrivals >> bit) & 1, power, 1.0), power * power
        else:
            logs = terms + jnp.maximum(log_pmf, LOG_ZERO)[:, None] - arrivals * logit
            log_scale = logs.max(axis=0)
            terms = jnp.exp(logs - log_scale)
        total, arrived = pmf @ terms, (pmf * support(size)) @ terms
        return expected + terms @ (weights / total), (total, arrived, log_scale)

    blocks = (part.reshape(len(ways), -1) for part in (logit, against, weights))
    expected, sums = lax.scan(block, jnp.zeros(size), (ways, *blocks))
    total, arrived, log_scale = (part.ravel() for part in sums)
    logs = jnp.log(total) + log_scale + (current - previous) * logit - previous * jnp.log1p(against)
    return logs, current - arrived / total - previous / (1 + against), expected * pmf
