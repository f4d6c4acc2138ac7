"""What the estimators take and return for one series."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jinar.core.numerics import Real
from jinar.fitting.layout import Layout
from jinar.fitting.solvers.problem import Box


class Status(enum.IntEnum):
    """How a fit ended. `jinar.mle` returns these numbers."""

    CONVERGED = 0
    BOUNDARY = 1
    DEGENERATE = 2
    MAX_ITERATIONS = 3
    INVALID = 4


class Settings(NamedTuple):
    """What the series of a batch share. None of it is compiled in."""

    template: Any  # a process of the family
    max_iterations: Real = 200
    restart: Real = True  # whether hard series may be climbed from further starts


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
    scale: Real = None  # what a unit of mu's coordinate stands for, if not 1

    def coordinates(self, layout: Layout, values: dict[str, Real]) -> Array:
        """The point at which each parameter is, on average over time, at its value."""
        for factor in self.exposure, self.scale:
            if factor is not None:
                values = values | {"mu": values["mu"] / factor}
        parts = []
        for slot in layout.slots:
            part = jnp.ravel(values[slot.name]).astype(float)
            if slot.regressors:
                level = jnp.repeat(slot.link(part), slot.regressors)
                part = level * self.unit[slot.span] + self.origin[slot.span]
            parts.append(part)
        return layout.search(jnp.concatenate(parts), np.zeros(layout.size, bool))

    def scaled(self, layout: Layout, theta: Float[Array, " d"]) -> Float[Array, " d"]:
        """`theta`, with `mu` in its own units."""
        if self.scale is None:
            return theta
        is_mu = np.repeat([s.name == "mu" for s in layout.slots], [s.size for s in layout.slots])
        return theta * jnp.where(is_mu, self.scale, 1.0)

    def natural(self, layout: Layout, theta: Float[Array, " d"]) -> Float[Array, " d"]:
        return layout.natural(self.scaled(layout, theta), self.fixed)

    def box(self, layout: Layout) -> Box:
        return Box(jnp.asarray(layout.bounds[0]), jnp.asarray(layout.bounds[1]), self.fixed)


class Optimum(NamedTuple):
    """Where Newton's method ended, in search coordinates, and the log likelihood there."""

    theta: Float[Array, " d"]
    llf: Float[Array, ""]
    hessian: Float[Array, "d d"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class Path(NamedTuple):
    """Where a method without second derivatives ended, and the log likelihoods on its way."""

    theta: Float[Array, " d"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]
    trace: Float[Array, " steps"]
