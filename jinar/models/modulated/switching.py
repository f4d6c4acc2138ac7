"""The forward algorithm for counts that a switch hides.

A step is a row (origin, seen) of integers. `origin` is the count before it, or HIDDEN to go on
from the last step's filtered law. `seen` is the count, which may be 0, or HIDDEN if it is
missing. A zero is explained by a hidden zero, or by the switch being off.

The hidden count lives on a table, and what would leave it is put on its last count.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.numerics import Real, entry, namespace
from jinar.innovations import Innovation
from jinar.kernels import matrix

HIDDEN = -1


def steps_of(y: Real) -> Real:
    """A step for each of the counts, of which a negative one is missing."""
    xp = namespace(y)
    origin = xp.append(HIDDEN, xp.where(y[:-1] > 0, y[:-1], HIDDEN))
    return xp.stack([origin, xp.maximum(y, HIDDEN)], axis=1)


class Chain(NamedTuple):
    """The hidden count's moves: `alpha` (steps or 1,) and the arrivals' pmfs (steps or 1, size)."""

    alpha: Array
    arrivals: Array
    rows: Array  # the transition matrix of the first step
    start: Array  # the law before that step, which is stationary under it

    @classmethod
    def under(cls, alpha: Array, laws: Innovation, size: int) -> "Chain":
        """`alpha` and each parameter of `laws` have a row for each step, or one."""
        steps = jnp.arange(max(map(len, jax.tree.leaves(laws)), default=1))
        alpha, arrivals = alpha.ravel(), jax.vmap(lambda k: at(laws, k).pmf(size))(steps)
        rows = matrix.transition_matrix(alpha[0], arrivals[0])
        rows += jnp.maximum(1 - rows.sum(axis=1, keepdims=True), 0.0) * _last(size)
        stationary = jnp.linalg.solve(jnp.eye(size) - rows.T + 1, jnp.ones(size))
        # Rounding leaves errors of 1e-16 in the far tail. Two steps of the chain shrink them.
        return cls(alpha, arrivals, rows, jnp.maximum(stationary, 0.0) @ rows @ rows)

    def forwards(self, pmf: Array, step: Array) -> Array:
        """`pmf` times the transition matrix of `step`."""
        if len(self.alpha) == len(self.arrivals) == 1:
            return pmf @ self.rows
        moved = jax.checkpoint(matrix.propagate)(
            pmf, entry(self.alpha, step), entry(self.arrivals, step)
        )
        return moved + jnp.maximum(pmf.sum() - moved.sum(), 0.0) * _last(len(pmf))

    def backwards(self, values: Array, step: Array) -> Array:
        """The transition matrix of `step` times `values`."""
        return jax.grad(lambda pmf: self.forwards(pmf, step) @ values)(jnp.ones_like(values))


def filtered(chain: Chain, off: Array, steps: Array) -> tuple[Array, ...]:
    """For each step: the law of the hidden count before it and at it, (steps, size), given the
    steps before; and the probability of what it saw, but for the factor P(on) of a positive count.
    """
    counts = jnp.arange(len(chain.start))

    def step(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        number, (origin, seen), chance = inputs
        state = jnp.where(origin == HIDDEN, state, counts == origin)
        predicted = chain.forwards(state, number)
        joint = predicted * emission(seen, chance, len(counts))
        total = joint.sum()
        return joint / jnp.where(total > 0, total, 1.0), (state, predicted, total)

    return lax.scan(step, chain.start, (jnp.arange(len(steps)), steps, off))[1]


def totals(chain: Chain, off: Array, steps: Array) -> Array:
    """The probability of what each step saw, without the factor P(on) of a positive count."""
    return filtered(chain, off, steps)[2]


def smoothed(chain: Chain, off: Array, steps: Array, u: Array) -> tuple[Array, Array]:
    """Given all steps: hidden counts, drawn backwards from the uniforms `u`, and the
    probability that each is 0.
    """
    size = len(chain.start)

    def step(carry: tuple[Array, Array], inputs: tuple[Array, ...]) -> Any:
        (to_drawn, to_seen), (number, prior, fit, uniform) = carry, inputs
        cumulative = jnp.cumsum(prior * fit * to_drawn)
        count, later = jnp.sum(cumulative < uniform * cumulative[-1]), fit * to_seen
        later /= prior @ later
        both = jnp.stack([(jnp.arange(size) == count) * 1.0, later])
        earlier = jax.vmap(chain.backwards, (0, None))(both, number)
        return tuple(jnp.maximum(earlier, 0.0)), (count, prior[0] * later[0])

    predicted, fits = filtered(chain, off, steps)[1], emission(steps[:, 1], off, size)
    inputs = jnp.arange(len(steps)), predicted, fits, u
    return lax.scan(step, (jnp.ones(size), jnp.ones(size)), inputs, reverse=True)[1]


def emission(seen: Array, off: Array, size: int) -> Array:
    """P(seen given each hidden count), along a new last axis.

    The factor P(on) of a positive count is left out.
    """
    seen, counts = seen[..., None], jnp.arange(size)
    other = jnp.where(seen == 0, off[..., None], 0.0)
    return jnp.where((counts == seen) | (seen == HIDDEN), 1.0, other)


def _last(size: int) -> Array:
    return jnp.arange(size) == size - 1


def at(laws: Any, step: Any) -> Any:
    """Each parameter's row for a step; a parameter of one row serves them all."""
    return jax.tree.map(lambda leaf: leaf[0] if len(leaf) == 1 else jnp.asarray(leaf)[step], laws)
