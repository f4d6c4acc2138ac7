"""What the estimators take and return for one series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.layout import Layout
from jinar.core.numerics import LOG_ZERO, Real
from jinar.core.solvers.lbfgs import lbfgs
from jinar.core.solvers.problem import Box, Derivatives, Objective
from jinar.core.solvers.restarts import newton_with_restarts
from jinar.innovations import Innovation
from jinar.models.inar.kernels.jets import Jet
from jinar.models.inar.solver.likelihoods import Likelihood
from jinar.models.inar.solver.starts import Starts


class Settings(NamedTuple):
    """Shared by the series of a batch. None of it is compiled in."""

    template: Innovation
    max_iterations: Real
    restart: Real  # whether hard series may be climbed from further starts


class Task(NamedTuple):
    """One series' own settings; the vectors are in search coordinates."""

    given: Real  # fixed and starting values; NaN where there is none
    fixed: Real
    roughness: Real  # the weight of the penalty on a nonparametric law
    # Under regressors, a parameter that is constant in time has the coefficients
    # link(value) * unit + origin.
    unit: Real = None
    origin: Real = None
    exposure: Real = None  # its mean

    def box(self, layout: Layout) -> Box:
        return Box(jnp.asarray(layout.bounds[0]), jnp.asarray(layout.bounds[1]), self.fixed)


class Optimum(NamedTuple):
    theta: Array
    llf: Array
    hessian: Array
    iterations: Array
    converged: Array


class Path(NamedTuple):
    """Where a method without second derivatives ended, and the log likelihoods on its way."""

    theta: Array
    iterations: Array
    converged: Array
    trace: Array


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
