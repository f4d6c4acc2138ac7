"""The forward algorithm for counts that a switch hides.

A step is a row (origin, seen) of integers. `origin` is the count before it, or HIDDEN to go on
from the last step's filtered law. `seen` is the count, which may be 0, or HIDDEN if it is
missing. A zero is explained by a hidden zero, or by the switch being off.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.compilation import as_one_kernel
from jinar.core.numerics import Real, entry
from jinar.models.inar.kernels import matrix

HIDDEN = -1


def closed_chain(alpha: Real, arrivals: Array) -> tuple[Array, Array]:
    """The transition matrix, with what leaves the table put on its last count; its stationary law."""
    size = len(arrivals)
    rows = matrix.transition_matrix(alpha, arrivals)
    rows += jnp.maximum(1 - rows.sum(axis=1, keepdims=True), 0.0) * (jnp.arange(size) == size - 1)
    stationary = jnp.linalg.solve(jnp.eye(size) - rows.T + 1, jnp.ones(size))
    # Rounding leaves errors of 1e-16 in the far tail. Two steps of the chain shrink them.
    return rows, jnp.maximum(stationary, 0.0) @ rows @ rows


def filtered(rows: Array, start: Array, off: Array, steps: Array) -> tuple[Array, Array]:
    """The law of each step's hidden count given the steps before it, (steps, size), and the
    probability of what the step saw, but for the factor P(on) of a positive count.
    """

    def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        (origin, seen), chance = inputs
        predicted = _resumed(state, origin) @ rows
        joint = predicted * emission(seen, chance, len(rows))
        return joint / joint.sum(), (predicted, joint.sum())

    return lax.scan(step, start, (steps, off))[1]


def emission(seen: Array, off: Array, size: int) -> Array:
    """P(seen given each hidden count), along a new last axis, but for that factor."""
    seen, counts = seen[..., None], jnp.arange(size)
    other = jnp.where(seen == 0, off[..., None], 0.0)
    return jnp.where((counts == seen) | (seen == HIDDEN), 1.0, other)


@jax.custom_vjp
def log_likelihood(rows: Array, start: Array, off: Array, steps: Array, used: Array) -> Array:
    """The sum of the logarithms of those probabilities over the first `used` steps.

    Its gradient comes from the backward pass. Callers must be jitted with `compilation.OPTIONS`.
    """
    return _with_slopes(rows, start, off, steps, used)[0]


def _with_slopes(rows: Array, start: Array, off: Array, steps: Array, used: Array) -> Any:
    passes, read = as_one_kernel(_both_passes, rows, rows.T, start, off, steps, used)
    before, after, totals, off_slope, start_slope = passes
    return jnp.log(totals).sum() + 0 * read, (before.T @ after, start_slope, off_slope)


log_likelihood.defvjp(_with_slopes, lambda slopes, g: (*(g * part for part in slopes), None, None))


def _both_passes(
    rows: Array, columns: Array, start: Array, off: Array, steps: Array, used: Array
) -> Any:
    size = len(rows)

    def forward(t: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        state, before, predictions, totals = carry
        origin, seen = entry(steps, t)
        state = _resumed(state, origin)
        predicted = state @ rows
        joint = predicted * emission(seen, entry(off, t), size)
        total = joint.sum()
        stored = _put(before, t, state), _put(predictions, t, predicted), _put(totals, t, total)
        return joint * (1 / total), *stored

    def backward(back: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        t, (later, after, off_slope) = used - 1 - back, carry
        origin, seen = entry(steps, t)
        later = later * (1 / entry(totals, t))
        slope = jnp.where(seen == 0, jnp.sum((entry(predictions, t) * later)[1:]), 0.0)
        weighted = later * emission(seen, entry(off, t), size)
        earlier = jnp.where(origin == HIDDEN, weighted @ columns, 1.0)
        return earlier, _put(after, t, weighted), _put(off_slope, t, slope)

    table, first = jnp.zeros((len(steps), size)), jnp.zeros_like(used)
    _, before, predictions, totals = lax.fori_loop(
        first, used, forward, (start, table, table, jnp.ones_like(off))
    )
    start_slope, after, off_slope = lax.fori_loop(
        first, used, backward, (jnp.ones(size), table, jnp.zeros_like(off))
    )
    return before, after, totals, off_slope, start_slope * (steps[0, 0] == HIDDEN)


def _resumed(state: Array, origin: Array) -> Array:
    return jnp.where(origin == HIDDEN, state, jnp.arange(len(state)) == origin)


def _put(table: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, value, index, 0, allow_negative_indices=False)
