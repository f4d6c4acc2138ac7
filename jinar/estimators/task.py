"""What the estimators take and return for one series."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jinar.estimators.layout import Layout
from jinar.innovations import Innovation
from jinar.numerics import Real
from jinar.solvers.problem import Box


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
