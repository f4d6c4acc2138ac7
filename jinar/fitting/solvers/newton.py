"""Damped Newton ascent inside a box.

Working in the parameters themselves, not in logits and logarithms, lets a fit reach a
boundary in one step and stay there.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jinar.core import loops
from jinar.fitting.solvers.problem import Box, Objective, Solution, Solver, by_precision, margin
from jinar.fitting.solvers.quadratic import bounded_step

# In float64 and in float32:
_TOLERANCE = 1e-10, 1e-6  # on the gain that the next step promises
_ROUNDING = 1e-11, 2e-6  # relative error of the objective, which a step may lose
_STALLED_TOLERANCE = 1e-5, 1e-3  # a gain that, if no step makes it, is put down to rounding

_SHORTEST = 1e-9  # share of a step at which backtracking gives up


class _Ascent(NamedTuple):
    best: Solution
    step: Array
    length: Array


def newton(objective: Objective, start: Array, box: Box, max_iterations: Array | int) -> Solution:
    """Maximise `objective`. An iteration is one trial point after the start."""
    return ascent(objective, start, box, max_iterations).solve()


def ascent(objective: Objective, start: Array, box: Box, max_iterations: Array | int) -> Solver:
    """`newton`, step by step."""
    tolerance, rounding, stalled_tolerance = (
        by_precision(*pair) for pair in (_TOLERANCE, _ROUNDING, _STALLED_TOLERANCE)
    )

    def gain(state: _Ascent) -> Array:
        return jnp.sum(state.best.gradient * state.step)

    def unfinished(state: _Ascent) -> Array:
        promising = (gain(state) > tolerance) & (state.length > _SHORTEST)
        return (state.best.iterations < 0) | (promising & (state.best.iterations < max_iterations))

    def iterate(state: _Ascent) -> _Ascent:
        best = state.best
        x = box.clip(best.x + state.length * state.step)
        value, gradient, hessian = objective(x)
        needed = 1e-4 * state.length * gain(state) - rounding * jnp.abs(best.value)
        finite = jnp.isfinite(value + gradient.sum() + hessian.sum())
        accepted = (best.iterations < 0) | (finite & (value - best.value >= needed))

        reach = 3 * (1 + jnp.abs(x))
        down = jnp.maximum(box.lower + margin() - x, -reach)
        up = jnp.minimum(box.upper - margin() - x, reach)
        moved = _Ascent(
            best._replace(x=x, value=value, gradient=gradient, hessian=hessian),
            bounded_step(gradient, hessian, down, up, box.held),
            jnp.ones(()),
        )
        shortened = state._replace(length=state.length * 0.4)
        state = loops.either(accepted, moved, shortened)
        return state._replace(best=state.best._replace(iterations=best.iterations + 1))

    def result(state: _Ascent) -> Solution:
        best, promised = state.best, gain(state)
        stalled = (state.length <= _SHORTEST) & (promised < stalled_tolerance)
        converged = jnp.isfinite(best.value) & ((promised <= tolerance) | stalled)
        # A last step too short to need checking doubles the number of correct digits.
        tiny = jnp.all(jnp.abs(state.step) < 1e-4 * (1 + jnp.abs(best.x)))
        short = (promised <= tolerance) & tiny & (max_iterations > 0)
        x = jnp.where(short, box.clip(best.x + state.step), best.x)
        return best._replace(x=x, converged=converged)

    return Solver(at_start(start), iterate, unfinished, result)


def at_start(x: Array) -> Any:
    """The state before `x` is evaluated. A step does that, so the objective is compiled once."""
    return _Ascent(Solution.blank(x), jnp.zeros_like(x), jnp.ones(()))
