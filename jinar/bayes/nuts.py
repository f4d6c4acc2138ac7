"""Chains of the No-U-Turn sampler, run in blocks on threads.

The target is an argument of one jitted function, so new data of a known shape compile nothing.
The chains share their warm-up: between its windows one metric is learnt from all of them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc_util import dual_averaging

from jinar.bayes.metric import Metric
from jinar.bayes.target import BLOCK, Target, reported, starting_point, with_gradient
from jinar.bayes.trajectory import DEEPEST, Noise, Point, transition
from jinar.core.compilation import OPTIONS
from jinar.engine import scheduling

_LOG_LONGEST_STEP = math.log(0.6)  # in radians; longer steps stick in the tails of skewed laws
_EARLY_DEPTH = 5  # until the metric is roughly right, long trajectories are wasted
_WINDOW_ENDS = 0.05, 0.1, 0.2, 0.4, 0.8, 1.0  # shares of the warm-up; the last tunes the step alone
_, _tune = dual_averaging()


class Chain(NamedTuple):
    point: Point
    tuning: Any  # the state of dual averaging: the log step size, its average, and so on


class BlockOptions(NamedTuple):
    deepest: Any
    adapt: Any
    target_accept: Any


def sample(
    target: Target,
    metric: Metric,
    streams: list[np.random.Generator],
    warmup: int,
    draws: int,
    target_accept: float,
    advance: Callable[[int], Any],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """What the target reports and the sampler's statistics, each (chains, draws, ...)."""
    target, tuning = jax.device_put(target), _tuning(math.log(0.1))

    def at(v: np.ndarray) -> Point:
        """From a transition of step 0 out of an impossible point, which spares a compilation."""
        unknown = Chain(Point(v, np.float64(1e300), np.zeros_like(v)), _tuning(-math.inf))
        noise = Noise.draw(np.random.default_rng(0), BLOCK, len(v))
        return _run(target, metric, unknown, noise, 1, BlockOptions(1, False, target_accept))[
            0
        ].point

    def run(length: int, deepest: int, adapt: bool) -> Any:
        blocks, settings = [], BlockOptions(deepest, adapt, target_accept)
        for first in range(0, length, BLOCK):
            count = min(BLOCK, length - first)
            jobs = [
                (target, metric, count, settings, *own) for own in zip(chains, streams, strict=True)
            ]
            chains[:], kept = zip(*scheduling.run(_advance, jobs), strict=True)
            blocks.append(jax.tree.map(lambda *parts: np.stack(parts), *kept))
            advance(count * len(chains))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks)

    chains = [Chain(starting_point(at, len(metric.centre), stream), tuning) for stream in streams]
    ends = np.unique(np.ceil(np.array(_WINDOW_ENDS) * warmup).astype(int))
    for window, length in enumerate(np.diff(ends, prepend=0).tolist()):
        positions, gradients = run(length, _EARLY_DEPTH if window < 2 else DEEPEST, True)
        tuning = _tuning(min(np.median([chain.tuning[1] for chain in chains]), _LOG_LONGEST_STEP))
        points = [chain.point for chain in chains]
        if window < len(ends) - 1:
            settled, old = slice(length // 2 if window < 2 else 0, None), metric
            metric = old.refined(positions[:, settled], gradients[:, settled])
            points = [at(metric.inverse(old(point.position))) for point in points]
        chains[:] = [Chain(point, tuning) for point in points]
    return run(draws, DEEPEST, False)


def _tuning(log_step: float) -> tuple[Any, ...]:
    return *np.array([log_step, log_step, 0.0]), np.int64(0), np.float64(log_step + 0.5)


def _advance(
    target: Target,
    metric: Metric,
    count: int,
    settings: BlockOptions,
    chain: Chain,
    stream: np.random.Generator,
) -> tuple[Chain, Any]:
    noise = Noise.draw(stream, BLOCK, len(metric.centre))
    chain, (positions, gradients, statistics) = _run(target, metric, chain, noise, count, settings)
    kept = (
        (positions, gradients)
        if settings.adapt
        else (reported(target, metric, positions), statistics)
    )
    return chain, jax.tree.map(lambda rows: np.asarray(rows)[:count], kept)


def _run(*arguments: Any) -> tuple[Chain, Any]:
    return jax.tree.map(np.asarray, _block(*arguments))


@jax.jit(compiler_options=OPTIONS)
def _block(
    target: Target, metric: Metric, chain: Chain, noise: Noise, count: Array, settings: BlockOptions
) -> tuple[Chain, Any]:
    @jax.jit(inline=True)  # traced once, for the shapes and for the loop
    def move(k: Array, chain: Chain) -> tuple[Chain, Any]:
        point, statistics = transition(
            lambda v: with_gradient(target, metric, v),
            chain.point,
            jnp.exp(jnp.minimum(chain.tuning[0], _LOG_LONGEST_STEP)),
            settings.deepest,
            jax.tree.map(lambda rows: rows[k], noise),
        )
        tuned = _tune(settings.target_accept - statistics["acceptance_rate"], chain.tuning)
        tuning = jax.tree.map(lambda *both: jnp.where(settings.adapt, *both), tuned, chain.tuning)
        return Chain(point, tuning), (point.position, point.gradient, statistics)

    def store(k: Array, carry: tuple[Chain, Any]) -> tuple[Chain, Any]:
        chain, row = move(k, carry[0])
        put = lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, k, 0)  # noqa: E731
        return chain, jax.tree.map(put, carry[1], row)

    shapes = jax.eval_shape(move, count, chain)[1]
    trace = jax.tree.map(lambda leaf: jnp.zeros((BLOCK, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, count, store, (chain, trace))
