"""One process for many series and one lead, by penalised maximum likelihood."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import solver_jit, unfused
from jinar.core.numerics import Real, namespace
from jinar.fitting.solvers.newton import newton
from jinar.fitting.solvers.problem import Box, Derivatives
from jinar.forecasting.auto.law import Law
from jinar.forecasting.auto.leads import Cases
from jinar.models.levels.process import Tracking

COUNTS, _BLOCK = 2**14, 2**9
_OUTLYING = 1e-5  # over 1 + count, is added to its probability, so that no outlier steers the fit
_REACH, _ITERATIONS = 12.0, 12  # the first in standard deviations of the prior
_UNIT = 1e-10  # of the objective: Newton stops once a step promises under 0.5 in log likelihood


class Observed(NamedTuple):
    """Cases along a last axis, and the counts that came."""

    cases: Cases
    counts: Real
    weights: Real

    def padded(self) -> "Observed | None":
        """COUNTS of them, with those of no weight last; None if there are none."""
        if not np.size(self.counts):
            return None
        return jax.tree.map(
            lambda leaf, mode: jnp.asarray(
                np.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, COUNTS - leaf.shape[-1])], mode)
            ),
            self,
            jax.tree.map(lambda _: "edge", self)._replace(weights="constant"),
        )

    def chances(self, law: Law) -> Array:
        """Those of the counts, none of which is all but impossible."""
        return namespace(law).exp(law.rough_log_pmf(self.counts)) + _OUTLYING / (1 + self.counts)


def fitted(centre: Tracking, deviation: float, observed: Observed) -> Tracking:
    """Maximise the weighted log likelihood of `padded` cases, by Fisher scoring over logs and logits.

    On those, a normal prior with this `centre` and `deviation` keeps a short series sensible. What
    is 0 there stays 0, and `mu` has no effect.
    """
    uppers = {
        k: np.full(np.shape(v), centre._domains()[k].upper) for k, v in centre._values().items()
    }
    upper, values = _flat(centre._replace(**uppers), np), _flat(centre, np)
    logs = -np.log((1 / (values + 1e-300) - 1 / upper).clip(1e-300))
    found = _search(centre, upper, logs, deviation * (values > 0), observed)
    return _shaped(centre, np.asarray(found) * (values > 0))._replace(mu=centre.mu)


@functools.partial(solver_jit, wide=True)
def _search(
    like: Tracking, upper: Array, centre: Array, deviation: Array, observed: Observed
) -> Array:
    """The parameters at the penalised peak, end to end. The search is in units of the prior."""
    blocks = -(-jnp.count_nonzero(observed.weights) // _BLOCK)

    def natural(x: Array) -> Array:
        return 1 / (jnp.exp(-centre - deviation * x) + 1 / upper)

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
        hessian = -information * jnp.outer(stretch, stretch) - jnp.eye(len(x))
        return _UNIT * (value - x @ x / 2), _UNIT * (score * stretch - x), _UNIT * hessian

    reach = jnp.full(len(centre), _REACH)
    box = Box(-reach, reach, deviation == 0)
    return natural(newton(objective, jnp.zeros_like(reach), box, _ITERATIONS).x)


def _derivatives(like: Tracking, values: Array, observed: Observed, block: Array) -> Derivatives:
    """The log likelihood, the score and the information, in the parameters themselves."""
    cases, counts, weights = observed
    # With a copy of the parameters for each count, one pass backwards gives every count's score.
    copies = _shaped(like, values[:, None] + jnp.zeros_like(counts))
    law, backwards = unfused(jax.vjp(cases.law, copies), block)
    value, actual = jax.value_and_grad(lambda law: weights @ jnp.log(observed.chances(law)))(law)
    # Scores of the expected size and of random signs have the information as their square.
    # The actual scores would do too, but a few outliers among them make the steps short.
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (len(law), len(counts)))
    expected = jnp.stack(law.score_sizes()) * jnp.sqrt(weights) * signs
    scores, roots = lax.map(
        lambda own: _flat(backwards(Law(*own))[0], jnp, len(counts)),
        jnp.stack([jnp.stack(actual), expected]),
    )
    return value, scores.sum(axis=1), roots @ roots.T


def _flat(process: Tracking, xp: Any, *rest: int) -> Any:
    """The parameters end to end, before any axes that all of them have."""
    return xp.concatenate([xp.reshape(leaf, (-1, *rest)) for leaf in jax.tree.leaves(process)])


def _shaped(like: Tracking, values: Any) -> Tracking:
    """The inverse of `_flat`, for `values` that may have more axes."""
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.size(leaf) for leaf in leaves]).tolist()
    parts = [
        values[end - leaf.size : end] if leaf.ndim else values[end - 1]
        for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(structure, parts)
