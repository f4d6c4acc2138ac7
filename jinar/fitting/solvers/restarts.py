"""Newton's method from several starts, for objectives with more than one peak."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jinar.core import loops
from jinar.fitting.solvers.newton import ascent, at_start
from jinar.fitting.solvers.problem import Box, Objective, Solution, Solver

_TIE = 2e-9
_PROMISING = 1.0  # a nested optimum this close to the best so far is worth going on from


class _Search(NamedTuple):
    best: Solution
    attempt: Array
    attempts: Array
    climb: Any  # Newton's state in this attempt
    held: Array  # the coordinates that this climb holds besides the box's own
    due: Array  # whether the attempt has yet to start


def newton_with_restarts(
    objective: Objective,
    attempt: Callable[[Array], tuple[Array, Array]],
    needed: Callable[[Solution], Array],
    box: Box,
    max_iterations: Array,
) -> Solver:
    """The best of several climbs; `needed` says how many, given the result of the first.

    `attempt(k)` gives a start and the coordinates to hold there at first. Such a climb finds
    the optimum of a nested model and may go on freely, so the result is never below that optimum.
    Among equal values the converged solution with most coordinates on a bound wins, which settles
    the parameters that the data say nothing about.
    """

    def merit(solution: Solution) -> Array:
        value = solution.value + jnp.sum(solution.gradient * (box.snap(solution.x) - solution.x))
        bonus = _TIE * (box.on_edge(solution.x).sum() + 1) * solution.converged
        return jnp.where(jnp.isnan(value), -jnp.inf, value + bonus)

    def climb(state: _Search) -> Solver:
        narrowed = box._replace(held=box.held | state.held)
        return ascent(objective, state.best.x, narrowed, max_iterations)

    def start(state: _Search) -> _Search:
        x, held = attempt(state.attempt)
        return state._replace(climb=at_start(x), held=held & ~box.held, due=jnp.array(False))

    def conclude(state: _Search) -> _Search:
        peak, nested = climb(state).result(state.climb), state.held.any()
        better = (state.attempt == 0) | (merit(peak) > merit(state.best) + _TIE / 2)
        best = loops.either(better & ~nested, peak, state.best)
        attempts = jnp.where(state.attempt == 0, needed(peak).astype(jnp.int32), state.attempts)
        resume = nested & (merit(peak) > merit(best) - _PROMISING)
        return _Search(best, state.attempt + ~resume, attempts, at_start(peak.x), none, ~resume)

    def step(state: _Search) -> _Search:
        state = loops.cond(state.due, start, lambda same: same, state)
        state = state._replace(climb=climb(state).step(state.climb))
        return loops.cond(climb(state).unfinished(state.climb), lambda same: same, conclude, state)

    zeros, none = jnp.zeros(len(box.held)), jnp.zeros(len(box.held), bool)
    first = _Search(
        Solution.blank(zeros), jnp.int32(0), jnp.int32(1), at_start(zeros), none, jnp.array(True)
    )
    return Solver(first, step, lambda s: s.attempt < s.attempts, lambda s: s.best)
