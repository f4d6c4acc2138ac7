"""L-BFGS from optax, in coordinates without bounds."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jinar.fitting.solvers.problem import Box, Objective, Solver

_TOLERANCE = 1e-7  # on the gradient
_INSET = 1e-3  # a start on a bound would have no gradient in the free coordinates


def lbfgs(objective: Objective, start: Array, box: Box, max_iterations: Array) -> Solver:
    """Maximise `objective`; the result is the point, the iterations and whether it converged."""
    import optax

    has_lower, has_upper = jnp.isfinite(box.lower), jnp.isfinite(box.upper)
    lower, upper = jnp.where(has_lower, box.lower, 0.0), jnp.where(has_upper, box.upper, 0.0)
    kinds = [has_lower & has_upper, has_lower, has_upper]

    def bounded(free: Array) -> Array:
        grown = jnp.exp(jnp.minimum(free, 40.0))
        between = lower + (upper - lower) * jax.nn.sigmoid(free)
        x = jnp.select(kinds, [between, lower + grown, upper - grown], free)
        return box.clip(jnp.where(box.held, start, x))

    @jax.custom_jvp
    def loss_at(x: Array) -> Array:
        return -objective(x)[0]

    @loss_at.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient, _ = objective(*primals)
        return -value, -jnp.sum(gradient * tangents[0])

    def loss(free: Array) -> Array:
        return loss_at(bounded(free))

    solver, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        free, state, iterations, _ = carry
        value, gradient = value_and_grad(free, state=state)
        update, state = solver.update(
            gradient, state, free, value=value, grad=gradient, value_fn=loss
        )
        flat = jnp.abs(optax.tree.get(state, "grad")).max() < _TOLERANCE
        stalled = jnp.abs(value - optax.tree.get(state, "value")) <= 1e-15 * jnp.abs(value)
        return free + update, state, iterations + 1, flat | stalled

    above = jnp.log(jnp.maximum(start - lower, _INSET * 1e-3 + _INSET * has_upper))
    below = jnp.log(jnp.maximum(upper - start, _INSET))
    free = jnp.select(kinds, [above - below, above, below], start)
    return Solver(
        (free, solver.init(free), jnp.int32(0), jnp.array(False)),
        iterate,
        lambda carry: ~carry[3] & (carry[2] < max_iterations),
        lambda carry: (bounded(carry[0]), *carry[2:]),
    )
