"""The transition matrix of an order-1 process, and its stationary law."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jinar.core import loops
from jinar.core.numerics import Real


def transition_matrix(alpha: Real, arrivals: Float[Array, " size"]) -> Float[Array, "size size"]:
    """P[i, j] = P(alpha ∘ i + arrivals = j), from P[i+1, j] = (1-alpha) P[i, j] + alpha P[i, j-1].

    Every entry is a polynomial in alpha, so all its derivatives are exact.
    """

    def next_row(row: Array, _: None) -> tuple[Array, Array]:
        return _add_unit(row, alpha), row

    return loops.scan(next_row, arrivals, None, length=len(arrivals))[1]


def propagate(pmf: Array, alpha: Real, arrivals: Array) -> Array:
    """`pmf @ transition_matrix(alpha, arrivals)` by Horner's rule, without the matrix."""

    def step(total: Array, probability: Array) -> tuple[Array, None]:
        return _add_unit(total, alpha) + probability * arrivals, None

    return loops.scan(step, jnp.zeros_like(arrivals), pmf, reverse=True)[0]


def stationary_pmf(alpha: Real, arrivals: Array, doublings: Array | int = 32) -> Array:
    """The law of the sum of alpha^k ∘ arrivals[k] over k >= 0, short of what leaves the support.

    The sum of 2m terms is that of m terms, plus alpha^m ∘ a copy of it, so the work grows with the
    logarithm of the number of terms.
    """

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pmf, power = state
        # Scaling the copy to mass 1 keeps rounding errors from doubling with every step.
        return propagate(pmf / pmf.sum(), power, pmf), power * power

    start = arrivals, jnp.asarray(alpha, arrivals.dtype)
    return loops.fori_loop(0, doublings, double, start)[0]


def _add_unit(pmf: Array, alpha: Real) -> Array:
    """The law of a count plus one unit that survives with probability alpha."""
    return (1 - alpha) * pmf + alpha * jnp.pad(pmf[:-1], (1, 0))
