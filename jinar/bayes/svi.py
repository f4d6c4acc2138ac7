"""A normal approximation of a posterior, by stochastic variational inference.

It has a full covariance on the metric's head and a diagonal one on its tail. The gradient is
the low-variance path derivative of Roeder, Wu and Duvenaud (2017).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jinar.bayes.metric import Metric
from jinar.bayes.target import BLOCK, Target, reported, with_gradient
from jinar.core.compilation import OPTIONS

ROUND = 500
RATES = 0.1, 0.1, 0.05, 0.02, 0.01
"""Each round starts afresh in the coordinates that the one before it found."""


def sample(
    target: Target,
    metric: Metric,
    streams: list[np.random.Generator],
    draws: int,
    advance: Callable[[int], Any],
) -> dict[str, np.ndarray]:
    """What the target reports at independent draws, each (streams, draws, ...)."""
    target = jax.device_put(target)
    for rate in RATES:
        key = jax.random.key(streams[0].integers(2**31))
        (centre, matrix, scale), failures = jax.tree.map(
            np.asarray, _round(target, metric, key, rate)
        )
        metric = Metric(metric(centre), metric.matrix @ matrix, metric.scale * scale, metric.shear)
        advance(ROUND)
    if failures > ROUND / 10:
        raise ValueError(
            "the variational approximation keeps meeting values at which the series cannot occur; use method='nuts'"
        )

    def chain(stream: np.random.Generator) -> Any:
        noise = (
            stream.standard_normal((BLOCK, len(metric.centre))) for _ in range(0, draws, BLOCK)
        )
        blocks = [reported(target, metric, block) for block in noise]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:draws], *blocks)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(chain, streams))


@jax.jit(compiler_options=OPTIONS)
def _round(target: Target, metric: Metric, key: Array, rate: Array) -> Any:
    dense, size = len(metric.matrix), len(metric.centre)
    optimiser = optax.chain(optax.clip(1e3), optax.scale_by_adam(b2=0.99))

    def normal(free: Any) -> tuple[Array, Array, Array]:
        centre, lower, log_scale = free
        scale = jnp.exp(log_scale)
        triangle = jnp.eye(dense) + jnp.tril(lower, -1) / np.sqrt(dense)
        return centre, scale[:dense, None] * triangle, scale[dense:]

    def step(k: Array, carry: Any) -> Any:
        free, state, failures = carry
        noise = jax.random.normal(jax.random.fold_in(key, k), (size,))

        def draw(free: Any) -> Array:
            centre, matrix, scale = normal(free)
            return centre + jnp.concatenate([matrix @ noise[:dense], scale * noise[dense:]])

        (v, pull_back), (_, matrix, scale) = jax.vjp(draw, free), normal(free)
        potential, gradient = with_gradient(target, metric, v)
        head = jax.scipy.linalg.solve_triangular(matrix.T, noise[:dense])
        gradient -= jnp.concatenate([head, noise[dense:] / scale])
        sound = (jnp.abs(potential) < 1e20) & jnp.isfinite(gradient).all()
        moves, state = optimiser.update(pull_back(jnp.where(sound, gradient, 0.0))[0], state)
        pace = rate * (1 + jnp.cos(jnp.pi * k / ROUND)) / 2
        return jax.tree.map(lambda x, move: x - pace * move, free, moves), state, failures + ~sound

    free = jnp.zeros(size), jnp.zeros((dense, dense)), jnp.zeros(size)
    free, _, failures = lax.fori_loop(0, ROUND, step, (free, optimiser.init(free), 0))
    return normal(free), failures
