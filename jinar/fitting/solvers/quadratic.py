"""The step that maximises a quadratic model inside a box."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jinar.core import loops
from jinar.core.numerics import entry


class _ActiveSet(NamedTuple):
    step: Array
    free: Array
    information: Array
    rounds_left: Array


def bounded_step(gradient: Array, hessian: Array, down: Array, up: Array, held: Array) -> Array:
    """An ascent step between `down` <= 0 and `up` >= 0, by an active-set method.

    It heads for the model's maximum, pins the first coordinate that meets a bound, goes on
    with the others, and frees a pinned one if the slope turns inwards. Where the model is not
    concave, curvature is added to the diagonal.
    """
    identity = jnp.eye(len(gradient))

    def movable(step: Array, slope: Array) -> Array:
        return ~(held | ((step <= down) & (slope <= 0)) | ((step >= up) & (slope >= 0)))

    def slope_at(step: Array, information: Array) -> Array:
        return gradient - jnp.sum(information * step, axis=1)

    def advance(state: _ActiveSet) -> _ActiveSet:
        step, free, information, rounds_left = state
        slope = jnp.where(free, slope_at(step, information), 0.0)
        move, added = _solve(jnp.where(free[:, None] & free, information, identity), slope)
        information += identity * added
        limit = jnp.where(move > 0, up, down)
        room = jnp.where(move == 0, jnp.inf, (limit - step) / move)
        share = jnp.minimum(room.min(), 1.0)
        pinned = room <= share
        step = jnp.where(pinned, limit, step + share * move)
        freed = free | movable(step, slope_at(step, information))
        following = jnp.where(pinned.any(), free & ~pinned, freed)
        return _ActiveSet(
            step, following, information, (rounds_left - 1) * (following != free).any()
        )

    zeros = jnp.zeros_like(gradient)
    start = _ActiveSet(zeros, movable(zeros, gradient), -hessian, jnp.int32(3 * len(gradient)))
    return loops.while_loop(lambda state: state.rounds_left > 0, advance, start).step


def _solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination with positive pivots; also what that adds to the diagonal.

    For a handful of unknowns this is far cheaper than a call to LAPACK.
    """
    index = jnp.arange(len(vector))
    # The second part of the floor keeps a direction without curvature from a boundless step.
    floor = 1e-10 * jnp.abs(jnp.sum(matrix * jnp.eye(len(vector)), axis=1)) + 1e-12

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, added = state
        row = entry(rows, k)
        diagonal = entry(row, k)
        pivot = jnp.maximum(jnp.abs(diagonal), entry(floor, k))
        column = lax.dynamic_index_in_dim(rows, k, axis=1, allow_negative_indices=False)
        rows = jnp.where((index == k)[:, None], row / pivot, rows - column * (row / pivot))
        return rows, jnp.where(index == k, pivot - diagonal, added)

    augmented = jnp.concatenate([matrix, vector[:, None]], axis=1)
    start = augmented, jnp.zeros_like(vector)
    rows, added = loops.fori_loop(0, len(vector), eliminate, start, fused=True)
    return rows[:, -1], added
