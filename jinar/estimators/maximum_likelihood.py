"""Maximum likelihood for one series by Newton's method or by L-BFGS."""

import jax
import jax.numpy as jnp
from jax import Array

from jinar.estimators.layout import Layout
from jinar.estimators.likelihoods import Likelihood
from jinar.estimators.starts import Starts
from jinar.estimators.task import Optimum, Path, Settings, Task
from jinar.kernels.jets import Jet
from jinar.numerics import LOG_ZERO
from jinar.solvers.lbfgs import lbfgs
from jinar.solvers.problem import Derivatives, Objective
from jinar.solvers.restarts import newton_with_restarts


def by_newton(layout: Layout, likelihood: Likelihood, settings: Settings, task: Task) -> Optimum:
    """With no iterations and no restarts, this evaluates the model at `task.given`."""
    starts, box = Starts(layout, likelihood, settings.template, task), task.box(layout)
    best = newton_with_restarts(
        _objective(layout, likelihood, task, starts.transitions),
        starts.attempt,
        lambda first: jnp.where(settings.restart, starts.needed(first), 1),
        box,
        settings.max_iterations,
    )
    theta = jnp.where(task.fixed, task.given, box.snap(best.x))
    # The move from the margin onto a bound is tiny, so the gradient prices it. It costs a
    # whole unit of log likelihood only where the bound makes some transition impossible.
    changes = best.gradient * (theta - best.x)
    impossible = (changes.min() < -0.5) | (best.value < LOG_ZERO / 2)
    llf = jnp.where(impossible, -jnp.inf, best.value + changes.sum())
    if layout.nonparametric:
        llf += _penalty(layout, task, starts.transitions, theta)
    return Optimum(theta, llf, best.hessian, best.iterations, best.converged)


def by_lbfgs(layout: Layout, likelihood: Likelihood, settings: Settings, task: Task) -> Path:
    starts = Starts(layout, likelihood, settings.template, task)
    objective = _objective(layout, likelihood, task, starts.transitions)
    start, _ = starts.attempt(jnp.int32(0))
    return Path(*lbfgs(objective, start, task.box(layout), settings.max_iterations), jnp.zeros(0))


def _objective(layout: Layout, likelihood: Likelihood, task: Task, transitions: Array) -> Objective:
    def penalty(theta: Array) -> Array:
        return _penalty(layout, task, transitions, theta)

    def objective(theta: Array) -> Derivatives:
        jet = likelihood.derivatives(theta, task.fixed)
        return (
            jax.tree.map(jnp.subtract, jet, Jet.of(penalty, theta)) if layout.nonparametric else jet
        )

    return objective


def _penalty(layout: Layout, task: Task, transitions: Array, theta: Array) -> Array:
    """Roughness, and a term that fixes the scale of the weights, which the law ignores."""
    span = layout.slots[1].span
    weights, free = theta[span], ~task.fixed[span]
    jumps = jnp.where(free[1:], jnp.diff(weights / weights.sum()), 0.0)
    return transitions * ((weights.sum() - 1) ** 2 + task.roughness * jnp.sum(jumps**2))
