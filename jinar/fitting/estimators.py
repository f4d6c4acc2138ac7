"""The solver that fits one series, by Newton's method, L-BFGS or EM."""

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO
from jinar.fitting.em import by_em
from jinar.fitting.likelihood import Likelihood, Theta
from jinar.fitting.solvers.lbfgs import lbfgs
from jinar.fitting.solvers.problem import Objective, Solution, Solver
from jinar.fitting.solvers.restarts import newton_with_restarts
from jinar.fitting.starts import Starts
from jinar.fitting.task import Optimum, Path, Settings


def solver_for(
    likelihood: Likelihood, settings: Settings, method: str, trace_size: int = 0
) -> Solver:
    """Its result is an `Optimum` by "newton", and else a `Path`."""
    layout, task, starts = likelihood.layout, likelihood.task, Starts(likelihood, settings.template)
    if method == "em":
        return by_em(likelihood, starts, settings, trace_size)
    by_method = by_newton if method == "newton" else by_lbfgs
    if not layout.nonparametric:
        return by_method(likelihood.derivatives, starts, settings)

    def penalty(theta: Theta) -> Array:
        """Roughness, and a term that fixes the scale of the weights, which the law ignores."""
        weights, free = theta[layout.slots[1].span], ~task.fixed[layout.slots[1].span]
        jumps = jnp.where(free[1:], jnp.diff(weights / weights.sum()), 0.0)
        return starts.transitions * ((weights.sum() - 1) ** 2 + task.roughness * jnp.sum(jumps**2))

    def objective(theta: Theta) -> Jet:
        return jax.tree.map(jnp.subtract, likelihood.derivatives(theta), Jet.of(penalty, theta))

    solver = by_method(objective, starts, settings)
    if method != "newton":
        return solver
    return solver.then(lambda best: best._replace(llf=best.llf + penalty(best.theta)))


def by_newton(objective: Objective, starts: Starts, settings: Settings) -> Solver:
    """With no iterations and no restarts, it evaluates the model at `task.given`."""
    task, box = starts.task, starts.box

    def needed(first: Solution) -> Array:
        return jnp.where(settings.restart, starts.needed(first), 1)

    def optimum(best: Solution) -> Optimum:
        theta = jnp.where(task.fixed, task.given, box.snap(best.x))
        # The move from the margin onto a bound is tiny, so the gradient prices it. It costs a
        # whole unit of log likelihood only where the bound makes some transition impossible.
        changes = best.gradient * (theta - best.x)
        impossible = (changes.min() < -0.5) | (best.value < LOG_ZERO / 2)
        llf = jnp.where(impossible, -jnp.inf, best.value + changes.sum())
        return Optimum(theta, llf, best.hessian, best.iterations, best.converged)

    search = newton_with_restarts(objective, starts.attempt, needed, box, settings.max_iterations)
    return search.then(optimum)


def by_lbfgs(objective: Objective, starts: Starts, settings: Settings) -> Solver:
    """It climbs from the first start only."""
    start, _ = starts.attempt(jnp.int32(0))
    search = lbfgs(objective, start, starts.box, settings.max_iterations)
    return search.then(lambda end: Path(end[0], end[1], end[2], jnp.zeros(0)))
