"""One process for many series, by penalised maximum likelihood."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import solver_jit, unfused
from jinar.core.numerics import Real
from jinar.fitting.solvers.newton import newton
from jinar.fitting.solvers.problem import Box, Derivatives
from jinar.forecasting.auto.law import Law
from jinar.models.levels.memory import Memory
from jinar.models.levels.process import Tracking

COUNTS, _BLOCK = 2**14, 2**11
_OUTLYING = 1e-5  # over 1 + count, is added to its probability, so that no outlier steers the fit
_REACH, _ITERATIONS = 12.0, 30  # the first in standard deviations of the prior
_UNIT = 2e-10  # of the objective: Newton stops once a step promises under 0.25 in log likelihood


class Observed(NamedTuple):
    """COUNTS counts along a last axis, each with the memory before it. Those of no weight come last."""

    memory: Memory
    counts: Real
    factors: Real
    weights: Real


def fitted(usual: Tracking, start: Tracking, observed: Observed) -> Tracking:
    """Maximise the weighted log likelihood, by Fisher scoring over logarithms and logits.

    On those, a standard normal prior around `usual` keeps a short series sensible. What is 0 in
    `usual` stays 0, and `mu` has no effect.
    """
    uppers = {
        name: np.full(np.shape(own), usual._domains()[name].upper)
        for name, own in usual._values().items()
    }
    upper, centre, first = (_flat(own, np) for own in (usual._replace(**uppers), usual, start))
    held = centre == 0
    centre, first = (
        np.log(np.where(held, 1.0, 1 / (1 / (own + 1e-300) - 1 / upper))) for own in (centre, first)
    )
    box = Box(*map(jnp.asarray, (centre - _REACH, centre + _REACH, held)))
    found = _search(usual, box, upper, first, observed)
    return _shaped(usual, np.asarray(found))._replace(mu=usual.mu)


@functools.partial(solver_jit, wide=True)
def _search(like: Tracking, box: Box, upper: Array, first: Array, observed: Observed) -> Array:
    """The parameters at the penalised peak, end to end. The prior is centred in the box."""
    blocks = -(-jnp.count_nonzero(observed.weights) // _BLOCK)

    def natural(x: Array) -> Array:
        return ~box.held / (jnp.exp(-x) + 1 / upper)

    def objective(x: Array) -> Derivatives:
        values, stretch = jax.jvp(natural, (x,), (jnp.ones_like(x),))

        def add(block: Array, sums: Derivatives) -> Derivatives:
            own = jax.tree.map(
                lambda leaf: lax.dynamic_slice_in_dim(leaf, block * _BLOCK, _BLOCK, -1), observed
            )
            return jax.tree.map(
                jnp.add, sums, _derivatives(like, values, unfused(own, block), block)
            )

        zeros = jnp.zeros(()), jnp.zeros(len(x)), jnp.zeros((len(x), len(x)))
        value, score, information = lax.fori_loop(0, blocks, add, zeros)
        away = x - (box.lower + _REACH)
        hessian = -information * jnp.outer(stretch, stretch) - jnp.eye(len(x))
        return _UNIT * (value - away @ away / 2), _UNIT * (score * stretch - away), _UNIT * hessian

    return natural(newton(objective, box.clip(first), box, _ITERATIONS).x)


def _derivatives(like: Tracking, values: Array, observed: Observed, block: Array) -> Derivatives:
    """The log likelihood, the score and the information, in the parameters themselves."""
    memory, counts, factors, weights = observed
    # With a copy of the parameters for each count, one pass backwards gives every count's score.
    copies = _shaped(like, values[:, None] + jnp.zeros_like(counts))
    law, backwards = jax.vjp(lambda own: Law(*own._parts(memory, factors)), copies)
    law = unfused(law, block)
    logs, slopes = unfused(law.scores(counts), block)
    robust = jnp.logaddexp(logs, np.log(_OUTLYING) - jnp.log1p(counts))
    actual = jnp.stack(slopes) * weights * jnp.exp(logs - robust)
    # Scores of the expected size and of random signs have the information as their square.
    # The actual scores would do too, but a few outliers among them make the steps short.
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (len(law), len(counts)))
    expected = jnp.stack(law.score_sizes()) * jnp.sqrt(weights) * signs
    scores, roots = lax.map(
        lambda own: _flat(backwards(Law(*own))[0], jnp, len(counts)), jnp.stack([actual, expected])
    )
    return weights @ robust, scores.sum(axis=1), roots @ roots.T


def _flat(process: Tracking, xp: Any, *rest: int) -> Any:
    """The parameters end to end, before any axes that all of them have."""
    return xp.concatenate([xp.reshape(leaf, (-1, *rest)) for leaf in jax.tree.leaves(process)])


def _shaped(like: Tracking, values: Any) -> Tracking:
    """The inverse of `_flat`."""
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.size(leaf) for leaf in leaves]).tolist()
    parts = [
        values[end - leaf.size : end] if leaf.ndim else values[end - 1]
        for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(structure, parts)
