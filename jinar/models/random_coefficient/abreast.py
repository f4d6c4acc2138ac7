"""Thinning with a probability that changes at every step, for many paths side by side.

No table of transitions can serve such a process, and one path at a time spends most of its
time on mispredicted branches. Here all paths search their binomial CDFs in step.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.core.numerics import entry
from jinar.models.inar.kernels import draws

_LARGE = 50  # below this count the kernel that goes path by path also searches from zero
_WRITTEN_OUT = 10


def add_survivors(alpha: np.ndarray, arrivals: np.ndarray, u: np.ndarray, n: int) -> np.ndarray:
    """Order-1 paths from their arrivals, whose first row is the start; all are (steps, lanes).

    Large counts take the kernel that goes path by path. Both give the same draws.
    """
    y = np.asarray(_abreast(alpha, arrivals, u, np.int32(n))[0])
    if y[:n].max() < _LARGE:
        return y
    shifted, lanes = np.roll(u, -1, axis=0), np.int32(u.shape[1])
    paths, _ = draws.add_survivors(
        (1,), False, alpha.T[..., None], arrivals.T, shifted.T[..., None], lanes, np.int32(n)
    )
    return np.asarray(paths).T


@jax.jit(compiler_options=OPTIONS)
def _abreast(alpha: Array, arrivals: Array, u: Array, n: Array) -> Any:
    """Stops early, with the count that is too large in the result, if there is one."""

    def batch(alpha: Array, arrivals: Array, u: Array, n: Array) -> Array:
        def step(state: Any) -> Any:
            t, count, path = state
            probability = entry(alpha, t)
            rarer = _binomials(entry(u, t), count, jnp.minimum(probability, 1 - probability))
            count = entry(arrivals, t) + jnp.where(probability > 0.5, count - rarer, rarer)
            return t + 1, count, lax.dynamic_update_index_in_dim(path, count, t, 0)

        start = jnp.int32(1), arrivals[0], jnp.broadcast_to(arrivals[0], arrivals.shape)
        return lax.while_loop(lambda s: (s[0] < n) & (s[1].max() < _LARGE), step, start)[2]

    return as_one_kernel(batch, alpha, arrivals, u, n)


def _binomials(u: Array, count: Array, p: Array) -> Array:
    """By inverse CDF, for p <= 1/2. The first terms are written out, and so vectorise."""
    n, odds, none = count.astype(float), p / (1 - p), jnp.ones_like(p)
    for bit in range((_LARGE - 1).bit_length()):
        none *= jnp.where(count & (1 << bit), (1 - p) ** (1 << bit), 1.0)

    def advance(k: Any, search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, mass, found = search
        return left - mass, mass * (odds * (n - k) * (1 / (k + 1))), found + (left >= mass)

    start = search = u, none, jnp.zeros_like(count)
    for k in range(_WRITTEN_OUT):
        search = advance(k, search)
    found = lax.cond(
        search[2].max() < _WRITTEN_OUT,
        lambda: search[2],
        lambda: lax.fori_loop(0, count.max(), advance, start)[2],
    )
    return jnp.minimum(found, count)  # rounding may leave a sliver of u over
