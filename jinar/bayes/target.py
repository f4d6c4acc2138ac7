"""What a sampler needs of a model."""

from collections.abc import Callable
from typing import Protocol

import jax
import numpy as np
from jax import Array

from jinar.bayes.metric import Metric
from jinar.bayes.trajectory import Point
from jinar.core.compilation import OPTIONS

BLOCK = 25
"""The draws that one compiled call makes or reads."""
_ATTEMPTS = 30


class Target(Protocol):
    """A posterior on unconstrained coordinates `q`, as a pytree that holds its data."""

    def log_density(self, q: Array) -> Array:
        """Up to a constant."""

    def report(self, q: Array) -> dict[str, Array]:
        """What to keep of a draw: "params" as users know them, and any latent values."""


def with_gradient(target: Target, metric: Metric, v: Array) -> tuple[Array, Array]:
    """Minus the log density at v, and its gradient."""
    return jax.value_and_grad(lambda v: -target.log_density(metric(v)))(v)


@jax.jit(compiler_options=OPTIONS)
def reported(target: Target, metric: Metric, positions: Array) -> dict[str, Array]:
    return jax.vmap(lambda v: target.report(metric(v)))(positions)


def starting_point(
    at: Callable[[np.ndarray], Point], size: int, stream: np.random.Generator
) -> Point:
    """A random point near the metric's centre, at which the density is positive."""
    for attempt in range(_ATTEMPTS):
        point = at(stream.standard_normal(size) * 0.7**attempt)
        if np.abs(point.potential) < 1e20 and np.isfinite(point.gradient).all():
            return point
    raise ValueError(
        "the series cannot occur under this model: its law, priors or fixed values rule out a transition"
    )
