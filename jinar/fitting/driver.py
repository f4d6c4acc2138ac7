"""The solvers of many series in one program, which pauses when its budget is spent.

A CPU takes the series in turn, so that none waits for a slower one. The dense form steps many of
them at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, PyTree

from jinar.core import loops
from jinar.core.numerics import entry, put, zeros
from jinar.fitting.solvers.problem import Solver

SolverOf = Callable[[Int[Array, ""]], Solver]
"""From the number of a series to its solver."""


class Progress(NamedTuple):
    """Where a call stopped, for the next to go on from."""

    finished: Any  # the series before this one
    fresh: Any  # whether `state` has yet to be filled
    state: PyTree  # of the series in hand, or in the dense form of every series


def in_turn(
    solver_of: SolverOf,
    costs: Float[Array, " series"],
    count: Int[Array, ""],
    progress: Progress,
    budget: Float[Array, ""],
) -> tuple[PyTree, Progress]:
    """Go on with the first `count` series, where a step spends its entry of `costs`.

    The results have a row for each series, which holds for those that this call finished.
    """

    @jax.jit(inline=True)  # traced once, for the shapes and for the loop
    def serve(progress: Progress, budget: Array) -> tuple[PyTree, Progress, Array]:
        series, fresh, state = progress
        solver = solver_of(series)
        state, budget = lax.while_loop(
            lambda carry: solver.unfinished(carry[0]) & (carry[1] > 0),
            lambda carry: (solver.step(carry[0]), carry[1] - entry(costs, series)),
            (loops.either(fresh, solver.first, state), budget),
        )
        done = ~solver.unfinished(state)
        return solver.result(state), Progress(series + done, done, state), budget

    def store(carry: tuple[PyTree, Progress, Array]) -> tuple[PyTree, Progress, Array]:
        results, before, budget = carry
        result, after, budget = serve(before, budget)
        return jax.tree.map(lambda a, b: put(a, before.finished, b), results, result), after, budget

    empty = zeros(jax.eval_shape(serve, progress, budget)[0], len(costs))
    return lax.while_loop(
        lambda carry: (carry[1].finished < count) & (carry[2] > 0), store, (empty, progress, budget)
    )[:2]


def side_by_side(
    solver_of: SolverOf,
    costs: Float[Array, " series"],
    count: Int[Array, ""],
    progress: Progress,
    budget: Float[Array, ""],
    *,
    width: int,
) -> tuple[PyTree, Progress]:
    """As `in_turn`, in the dense form. Each turn steps the first `width` series that are waiting.

    So a series that has finished gives its place to another, and costs nothing more.
    """
    numbers = jnp.arange(len(costs), dtype=count.dtype)

    def begin(series: Array, state: PyTree) -> tuple[PyTree, Array]:
        solver = solver_of(series)
        state = loops.either(progress.fresh, solver.first, state)
        return state, solver.unfinished(state) & (series < count)

    def step(series: Array, state: PyTree) -> tuple[PyTree, Array]:
        solver = solver_of(series)
        state = solver.step(state)
        return state, solver.unfinished(state)

    def turn(carry: tuple[PyTree, Array, Array]) -> tuple[PyTree, Array, Array]:
        states, waiting, budget = carry
        # Spare places get numbers past the end: they repeat the last series, and are dropped.
        (chosen,) = jnp.nonzero(jnp.append(waiting, jnp.ones(width, bool)), size=width)
        given = jax.tree.map(lambda rows: rows.at[chosen].get(mode="clip"), (numbers, states))
        states, waiting = jax.tree.map(
            lambda rows, new: rows.at[chosen].set(new, mode="drop", unique_indices=True),
            (states, waiting),
            jax.vmap(step)(*given),
        )
        return states, waiting, budget - costs[:width].sum()

    states, waiting, _ = lax.while_loop(
        lambda carry: carry[1].any() & (carry[2] > 0),
        turn,
        (*jax.vmap(begin)(numbers, progress.state), budget),
    )
    results = jax.vmap(lambda series, state: solver_of(series).result(state))(numbers, states)
    return results, Progress(jnp.where(waiting.any(), 0, count), jnp.array(False), states)
