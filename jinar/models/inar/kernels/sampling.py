"""Paths from uniform numbers, by inverse CDF. The same uniforms give the same paths."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jinar.core.compilation import OPTIONS, as_one_kernel, each_series
from jinar.core.numerics import entry

GUIDE_BINS = 256
_FROM_ZERO_BELOW = 25.0  # the binomial mean under which the search starts at 0, not at the mode


@jax.jit(compiler_options=OPTIONS)
def walk_table(cdf: Array, guide: Array, first: Array, u: Array, paths: Array, n: Array) -> Any:
    """Markov chains whose state i moves by the CDF in row i; shape (lanes, steps).

    `guide[i, b]` is the state that the uniform b / GUIDE_BINS leads to, so the search for a
    draw nearly always ends where it starts. Path k's first draw uses row `first[k]`.
    """

    def batch(cdf: Array, guide: Array, first: Array, u: Array, paths: Array, n: Array) -> Array:
        def walk(lane: Array) -> Array:
            def step(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                state, path = carry
                draw = _cell(u, lane, t)
                start = _cell(guide, state, (draw * GUIDE_BINS).astype(jnp.int32))
                found = lax.while_loop(
                    lambda j: _cell(cdf, state, j) <= draw, lambda j: j + 1, start
                )
                return found, lax.dynamic_update_index_in_dim(path, found, t, 0)

            start = entry(first, lane), jnp.zeros(u.shape[1], jnp.int32)
            return lax.fori_loop(jnp.int32(0), n, step, start)[1]

        return each_series(walk, paths, len(u))

    return as_one_kernel(batch, cdf, guide, first, u, paths, n)


@jax.jit(static_argnames=("lags", "multinomial"), compiler_options=OPTIONS)
def add_survivors(
    lags: tuple[int, ...],
    multinomial: bool,
    alpha: Array,
    arrivals: Array,
    u: Array,
    paths: Array,
    n: Array,
) -> Any:
    """INAR paths from their arrivals (lanes, steps), whose first `order` values are history.

    `alpha` is (lanes or 1, steps or 1, lags), and `u` is (lanes, steps, lags).
    """

    def batch(alpha: Array, arrivals: Array, u: Array, paths: Array, n: Array) -> Array:
        def walk(lane: Array) -> Array:
            def step(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                due, path = carry  # due[k]: the survivors that return at time t + k
                current = _cell(arrivals, lane, t) + due[0] * (t >= lags[-1])
                count, unspent, due = current, jnp.ones(()), jnp.pad(due[1:], (0, 1))
                for k, lag in enumerate(lags):
                    share = _cell(alpha, lane, t + lag, jnp.int32(k))
                    kept = binomial_quantile(
                        _cell(u, lane, t, jnp.int32(k)), count, share / unspent
                    )
                    due += kept * (jnp.arange(lags[-1]) == lag - 1)
                    if multinomial:
                        count, unspent = count - kept, jnp.maximum(unspent - share, 1e-300)
                return due, lax.dynamic_update_index_in_dim(path, current, t, 0)

            start = (
                jnp.zeros(lags[-1], arrivals.dtype),
                jnp.zeros(arrivals.shape[1], arrivals.dtype),
            )
            return lax.fori_loop(jnp.int32(0), n, step, start)[1]

        return each_series(walk, paths, len(u))

    return as_one_kernel(batch, alpha, arrivals, u, paths, n)


def binomial_quantile(u: Array, count: Array, probability: Array) -> Array:
    """A Binomial(count, probability) draw from the uniform `u`; all scalars.

    The outcomes are taken in turn, outwards from the mode, until their mass passes `u`. That
    is exact for any count, and takes a number of steps like the standard deviation.
    """
    n, p = count.astype(float), jnp.maximum(jnp.minimum(probability, 1 - probability), 0.0)
    odds = p / (1 - p)

    def from_zero() -> Array:
        def advance(state: Any) -> Any:
            left, k, mass = state
            return left - mass, k + 1, mass * (odds * (n - k) / (k + 1))

        start = u, jnp.zeros(()), jnp.exp(n * jnp.log1p(-p))
        return lax.while_loop(
            lambda s: (s[0] >= s[2]) & (s[1] < n) & (s[2] > 1e-20), advance, start
        )[1]

    def from_mode() -> Array:
        def advance(state: Any) -> Any:
            left, k, below, above, _ = state
            above = above * odds * (n - mode - k) / (mode + k + 1)
            below = below / odds * (mode - k) / (n - mode + k + 1)
            return left - above - below, k + 1, below, above, jnp.where(left < above, 1.0, -1.0)

        mode = jnp.floor((n + 1) * p)
        factorials = gammaln(jnp.stack([n, mode, n - mode]) + 1)
        peak = jnp.exp(
            factorials[0] - factorials[1] - factorials[2] + mode * jnp.log(odds) + n * jnp.log1p(-p)
        )
        start = u - peak, jnp.zeros(()), peak, peak, jnp.zeros(())
        left, k, _, _, side = lax.while_loop(
            lambda s: (s[0] >= 0) & (s[2] + s[3] > 1e-20), advance, start
        )
        return mode + jnp.where(left < 0, side * k, 0.0)  # rounding may leave a sliver of u over

    rarer = lax.cond(n * p < _FROM_ZERO_BELOW, from_zero, from_mode).astype(count.dtype)
    return jnp.where(probability > 0.5, count - rarer, rarer)


def _cell(table: Array, *index: Array) -> Array:
    """One element. An index past the end is clamped, so an axis of length 1 broadcasts."""
    return lax.dynamic_slice(table, index, (1,) * table.ndim, allow_negative_indices=False).reshape(
        ()
    )
