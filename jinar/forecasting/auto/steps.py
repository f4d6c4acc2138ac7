"""One step into the future, for a batch of series that each have many paths.

Memories, laws and factors have the paths of all series end to end, so that batches of one size share
their programs.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.compilation import OPTIONS
from jinar.forecasting.auto.law import Law
from jinar.models.levels.memory import Memory
from jinar.models.levels.process import Tracking

_CUTS = (-0.8, 0.1, 1.0)  # between groups of paths, in standard deviations of their log means
_GROUPS = len(_CUTS) + 1


@jax.jit(compiler_options=OPTIONS)
def next_law(process: Tracking, memory: Memory, factor: Array) -> Law:
    return Law(*process._parts(memory, factor))


@jax.jit(compiler_options=OPTIONS)
def next_memory(memory: Memory, counts: Array, factor: Array) -> Memory:
    return memory.after(counts, factor)


@jax.jit(compiler_options=OPTIONS)
def spread_out(law: Law, u: Array, z: Array, owed: Array) -> tuple[Array, Array, Array]:
    """Each path's count at its level `u`; those counts, scaled to the sum that they should have;
    and what is `owed` to that sum, since all were 0.
    """
    law = jax.tree.map(lambda leaf: leaf.reshape(-1, len(u)), law)
    counts = law.rough_quantile(u, z)
    total, owed = counts.sum(axis=1, keepdims=True), owed + law.expected.sum(axis=1, keepdims=True)
    return counts, (counts * owed / jnp.maximum(total, 1.0)).ravel(), owed * (total == 0)


@jax.jit(static_argnames="paths", compiler_options=OPTIONS)
def grouped(law: Law, paths: int) -> tuple[Array, Law]:
    """The mixture of the paths' laws as one of a few: their shares, and laws; (groups, series).

    Paths with like means make a group, whose law has their chance, mean and variance.
    """
    law = jax.tree.map(lambda leaf: leaf.reshape(-1, paths), law)
    logs = jnp.log(law.expected)
    logs -= logs.mean(axis=1, keepdims=True)
    z = logs / jnp.sqrt((logs**2).mean(axis=1, keepdims=True) + 1e-16)
    member = (
        jnp.digitize(z, jnp.array(_CUTS), method="compare_all")
        == jnp.arange(_GROUPS)[:, None, None]
    )
    weights = (member + 1e-30) * law.chance
    chances = weights.sum(axis=2)
    mean = (weights * law.mean).sum(axis=2) / chances
    excess = law.spread * law.mean**2 + (law.mean - mean[..., None]) ** 2
    spread = (weights * excess).sum(axis=2) / chances / mean**2
    sizes = (member + 1e-30).sum(axis=2)
    least = jnp.broadcast_to(law.least[:, 0], mean.shape)
    laws = Law(jnp.minimum(chances / sizes, 1.0), least, mean, spread)
    return member.mean(axis=2, dtype=float), laws
