"""Newton's method from several starts, for objectives with more than one peak."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.solvers.newton import newton
from jinar.core.solvers.problem import Box, Objective, Solution

_TIE = 2e-9
_PROMISING = 1.0  # a nested optimum this close to the best so far is worth going on from


class _State(NamedTuple):
    best: Solution
    attempt: Array
    attempts: Array
    resume: Array  # whether to go on from `x`, with the attempt's extra holds released
    x: Array


def newton_with_restarts(
    objective: Objective,
    attempt: Callable[[Array], tuple[Array, Array]],
    needed: Callable[[Solution], Array],
    box: Box,
    max_iterations: Array,
) -> Solution:
    """The best of several climbs; `needed` says how many, given the result of the first.

    `attempt(k)` gives a start and the coordinates to hold there at first. Such a climb finds
    the optimum of a nested model and may go on freely, so the result is never below that optimum.
    Among equal values the solution with most coordinates on a bound wins, which settles
    the parameters that the data say nothing about.
    """

    def merit(solution: Solution) -> Array:
        value = solution.value + jnp.sum(solution.gradient * (box.snap(solution.x) - solution.x))
        bonus = _TIE * (box.on_edge(solution.x).sum() + solution.converged)
        return jnp.where(jnp.isnan(value), -jnp.inf, value + bonus)

    def climb(state: _State) -> _State:
        start, held = attempt(state.attempt)
        held = held & ~box.held & ~state.resume
        start = jnp.where(state.resume, state.x, start)
        found = newton(objective, start, box._replace(held=box.held | held), max_iterations)
        nested = held.any()
        better = (state.attempt == 0) | (merit(found) > merit(state.best) + _TIE / 2)
        best = jax.tree.map(lambda a, b: jnp.where(better & ~nested, a, b), found, state.best)
        attempts = jnp.where(state.attempt == 0, needed(found).astype(jnp.int32), state.attempts)
        resume = nested & (merit(found) > merit(best) - _PROMISING)
        return _State(best, state.attempt + ~resume, attempts, resume, found.x)

    blank = Solution.blank(jnp.zeros(len(box.held)))
    first = _State(blank, jnp.int32(0), jnp.int32(1), jnp.array(False), blank.x)
    return lax.while_loop(lambda state: state.attempt < state.attempts, climb, first).best
