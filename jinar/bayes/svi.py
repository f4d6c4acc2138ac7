"""A normal approximation of a posterior, by NumPyro's stochastic variational inference.

It has a full covariance on the metric's head and a diagonal one on its tail.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jax import Array, lax
from numpyro import distributions as dist
from numpyro.infer import SVI, Trace_ELBO

from jinar.bayes.chains import BLOCK, Chains
from jinar.bayes.metric import Metric
from jinar.bayes.target import Target
from jinar.core.compilation import OPTIONS

_ROUND = 500
_RATES = 0.1, 0.1, 0.05, 0.02, 0.01
"""Each round starts afresh in the coordinates that the one before it found."""
STEPS = _ROUND * len(_RATES)


def sample(target: Target, metric: Metric, chains: Chains, draws: int) -> dict[str, np.ndarray]:
    """Independent draws, each (chains, draws, ...)."""
    for rate in _RATES:
        with numpyro.handlers.block():  # from any handlers of the caller
            found = _round(target, metric, jax.random.key(chains.streams[0].integers(2**31)), rate)
        (centre, matrix, scale), failures = jax.tree.map(np.asarray, found)
        metric = Metric(metric(centre), metric.matrix @ matrix, metric.scale * scale, metric.shear)
        chains.advance(_ROUND)
    if failures > _ROUND / 10:
        raise ValueError(
            "the variational approximation keeps meeting values at which the series cannot occur; use method='nuts'"
        )

    def block(_: int) -> Any:
        noise = [stream.standard_normal((BLOCK, len(metric.centre))) for stream in chains.streams]
        return chains.draws(target, metric, np.array(noise))

    return chains._replace(advance=lambda _: None).in_blocks(block, draws)


@jax.jit(compiler_options=OPTIONS)
def _round(target: Target, metric: Metric, key: Array, rate: Array) -> Any:
    dense, size = len(metric.matrix), len(metric.centre)
    shapes = {"centre": size, "log_scale": size, "lower": (dense, dense)}

    def normal(free: dict[str, Array]) -> tuple[Array, Array, Array]:
        scale = jnp.exp(free["log_scale"])
        triangle = jnp.eye(dense) + jnp.tril(free["lower"], -1) / np.sqrt(dense)
        return free["centre"], scale[:dense, None] * triangle, scale[dense:]

    def guide() -> None:
        centre, matrix, scale = normal(
            {k: numpyro.param(k, jnp.zeros(v)) for k, v in shapes.items()}
        )
        numpyro.sample("head", dist.MultivariateNormal(centre[:dense], scale_tril=matrix))
        numpyro.sample("tail", dist.Normal(centre[dense:], scale).to_event(1))

    def model() -> None:
        parts = [
            numpyro.sample(name, dist.ImproperUniform(dist.constraints.real_vector, (), (n,)))
            for name, n in (("head", dense), ("tail", size - dense))
        ]
        numpyro.factor("density", target.log_density(metric(jnp.concatenate(parts))))

    adam = optax.adam(optax.cosine_decay_schedule(1.0, _ROUND), b2=0.99)
    svi = SVI(model, guide, optax.chain(optax.clip(1e3), adam, optax.scale(rate)), Trace_ELBO())
    state, losses = lax.scan(lambda own, _: svi.stable_update(own), svi.init(key), length=_ROUND)
    return normal(svi.get_params(state)), jnp.sum(~(jnp.abs(losses) < 1e20))
