"""One count from random numbers: by inverse CDF where it is small, and else by rejection.

These functions take scalars, and are written to be mapped over paths. A small count needs only a
uniform number, and is the same at any `Effort` that reaches it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jinar.core import loops
from jinar.core.devices import on_accelerator
from jinar.core.numerics import entry
from jinar.kernels import saddle_point

FAILED = -1

_SEARCHED = {"float64": 250.0, "float32": 25.0}  # the mean from which thinning is by rejection
_BLOCK, _DENSE_BLOCKS = 8, 8  # terms of a search between two looks at whether all paths are done
_PROPOSALS = 100  # of a rejection, of which each fails at most half the time, unless it is NaN
_COMPARED = 64  # entries of a CDF, beyond which a binary search is quicker


class Effort(NamedTuple):
    """What is compiled into a draw. One that needs more is FAILED.

    To try a path again with more effort keeps its law only if `tabulated` stays the same.
    """

    sizes: tuple[int, ...]  # of the tables, each of which is tried if the one before is too short
    large: bool = True  # whether large counts are drawn, by rejection
    tabulated: float = 25.0  # the mean below which arrivals come from tables, and not by rejection
    dense: bool = False  # whether searches have a fixed length, as an accelerator wants


class Noise(NamedTuple):
    """The randomness of one step. Most steps use only the uniforms, so a key is made on demand."""

    uniforms: tuple[Float[Array, ""], ...]
    path_key: PRNGKeyArray
    number: Int[Array, ""]

    def key(self) -> PRNGKeyArray:
        return jax.random.fold_in(self.path_key, self.number)

    def part(self, k: int) -> "Noise":
        """That of the k-th of the step's independent draws."""
        return Noise(self.uniforms[k : k + 1], self.path_key, self.number * len(self.uniforms) + k)


def binomial(noise: Noise, units: Int[Array, ""], chance: Any, effort: Effort) -> Int[Array, ""]:
    """How many of `units` survive."""
    rarer = jnp.maximum(jnp.minimum(chance, 1 - chance), 0.0)
    large = units * rarer >= _SEARCHED[jnp.result_type(float).name]
    n, odds = jnp.where(large, 0, units).astype(float), rarer / (1 - rarer)
    last = jnp.minimum(n, jnp.floor(2 * n * rarer) + 40)  # rounding may leave a sliver of u over

    def block(search: tuple[Array, ...]) -> tuple[Array, ...]:
        k, left, mass, count = search
        for _ in range(_BLOCK):
            count += jnp.where(left >= mass, 1.0, 0.0)
            k, left, mass = k + 1, left - mass, mass * (odds * (n - k) * (1 / (k + 1)))
        return k, left, mass, count

    def unfinished(search: tuple[Array, ...]) -> Array:
        return (search[1] >= 0) & (search[0] < last)

    search = jnp.zeros(()), noise.uniforms[0], jnp.exp(n * jnp.log1p(-rarer)), jnp.zeros(())
    if effort.dense:
        search = loops.fori_loop(
            0, _DENSE_BLOCKS, lambda _, search: block(search), search, fused=True
        )
    else:
        search = loops.while_loop(lambda search: loops.most(unfinished(search)), block, search)
    count = jnp.minimum(search[3], last).astype(units.dtype)
    count = jnp.where(chance > 0.5, units - count, count)
    count = jnp.where(large | unfinished(search), FAILED, count)
    if not effort.large:
        return count

    return rarely(large, _large_binomial, (noise, units, jnp.asarray(chance, float)), count)


def _large_binomial(noise: Noise, units: Int[Array, ""], chance: Float[Array, ""]) -> Array:
    n, p = units.astype(float), jnp.minimum(chance, 1 - chance)
    deviation = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * deviation

    def log_weight(k: Array) -> Array:
        """Two independent Poisson counts, given their sum, are binomial."""
        return saddle_point.poisson(k, n * p) + saddle_point.poisson(n - k, n * (1 - p))

    top = log_weight(jnp.floor((n + 1) * p)) + jnp.log((2.83 + 5.1 / b) * deviation)
    hat = _Hat(0.0248 * b + 0.01 * p - 0.0873, b, n * p + 0.5, 0.92 - 4.2 / b)
    k = _by_rejection(noise.key(), hat, lambda k: jnp.where(k <= n, log_weight(k) - top, -jnp.inf))
    return jnp.where(chance > 0.5, n - k, k)


def from_table(
    log_table: Callable[..., Array],
    given: tuple[Any, ...],
    u: Float[Array, ""],
    sizes: tuple[int, ...],
) -> Int[Array, ""]:
    """The count at which the CDF of `log_table(*given, size)` passes `u`."""

    def search(size: int, given: tuple[Any, ...], u: Array) -> Array:
        pmf = jnp.exp(log_table(*given, size))
        cdf, eps = jnp.cumsum(pmf), jnp.finfo(pmf.dtype).eps
        total, rounding = cdf[-1], max(1e-5, 10 * size * eps)
        if size == sizes[-1]:  # what only rounding left over is spread over the table
            whole = 1 - total < jnp.where(pmf[-size // 8 :].sum() < eps, rounding, 16 * eps)
            u = jnp.where(whole & (u >= total), (u - total) / (1 - total) * total, u)
        return jnp.where((u < total) & (total < 1 + rounding), _place(u, cdf), FAILED)

    count = search(sizes[0], given, u)
    for size in sizes[1:]:
        count = rarely(count == FAILED, functools.partial(search, size), (given, u), count)
    return count


def _place(u: Float[Array, ""], cdf: Float[Array, " size"]) -> Int[Array, ""]:
    """How many entries `u` has reached."""
    if len(cdf) > _COMPARED or len(cdf) % _BLOCK:
        return jnp.searchsorted(cdf, u, side="right", method="scan_unrolled").astype(int)

    if on_accelerator():
        return jnp.sum(u >= cdf, dtype=int)

    blocks = cdf.reshape(-1, _BLOCK)

    def add(number: Array, count: Array) -> Array:
        return count + sum(jnp.where(u >= below, 1.0, 0.0) for below in entry(blocks, number))

    passed = loops.most(jnp.sum(loops.most(u) >= blocks[:-1, -1]))
    return loops.fori_loop(0, 1 + passed, add, jnp.zeros(())).astype(int)


def rarely(
    needed: Bool[Array, ""], draw: Callable[..., Array], given: tuple[Any, ...], otherwise: Array
) -> Int[Array, ""]:
    """`draw(*given)` where that is `needed`. Under `vmap` those paths are taken one at a time."""

    @jax.custom_batching.sequential_vmap
    def one(needed: Array, given: tuple[Any, ...], otherwise: Array) -> Array:
        return loops.cond(
            needed, lambda: as_count(draw(*given)).astype(otherwise.dtype), lambda: otherwise
        )

    return loops.cond(loops.most(needed), lambda: one(needed, given, otherwise), lambda: otherwise)


def poisson(key: PRNGKeyArray, rate: float | Array) -> Float[Array, ""]:
    """A Poisson count. JAX's own sampler works in float32, which is too coarse for large rates."""

    def by_search() -> Array:
        def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
            left, k, mass = search
            return left - mass, k + 1, mass * rate / (k + 1)

        first = jax.random.uniform(key), jnp.zeros(()), jnp.exp(-rate)
        return loops.while_loop(lambda s: (s[0] >= s[2]) & (s[2] > 1e-20), step, first)[1]

    def by_rejection() -> Array:
        b = 0.931 + 2.53 * jnp.sqrt(rate)
        top = jnp.log(1.1239 + 1.1328 / (b - 3.4))
        hat = _Hat(0.02483 * b - 0.059, b, rate + 0.43, 0.9277 - 3.6224 / (b - 2))
        return _by_rejection(key, hat, lambda k: saddle_point.poisson(k, rate) - top)

    rate = jnp.minimum(jnp.asarray(rate, float), 1e18)
    return loops.cond(rate >= 10, by_rejection, by_search) + 0 * rate  # NaN stays NaN


class _Hat(NamedTuple):
    """The constants of a transformed rejection, which hold from a mean of 10 on (Hörmann, 1993)."""

    a: Array
    b: Array
    centre: float | Array
    squeeze: Array


def _by_rejection(key: PRNGKeyArray, hat: _Hat, log_pmf: Callable[[Array], Array]) -> Array:
    """`log_pmf` is scaled to lie under the hat."""

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        u, v = jax.random.uniform(jax.random.fold_in(key, state[0]), (2,))
        edge = 0.5 - jnp.abs(u - 0.5)
        k = jnp.floor((2 * hat.a / edge + hat.b) * (u - 0.5) + hat.centre)
        accepted = loops.cond(
            (edge >= 0.07) & (v <= hat.squeeze),
            lambda: jnp.array(True),
            lambda: jnp.log(v / (hat.a / edge**2 + hat.b)) <= log_pmf(k),
        )
        return state[0] + 1, jnp.where(accepted, k, -1.0)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[1] < 0) & (state[0] < _PROPOSALS)

    return loops.while_loop(unfinished, propose, (0, -jnp.ones(())))[1]


def as_count(value: Any) -> Int[Array, ""]:
    """`value` as an integer; FAILED if it is no count, or too large to go on from."""
    value, largest = jnp.asarray(value), 2 ** min(jnp.iinfo(jnp.result_type(int)).bits - 2, 50)
    counted = (value >= 0) & (value < largest) & (value == jnp.floor(value))
    return jnp.where(counted, value.astype(int), FAILED)


def total(*counts: Int[Array, ""]) -> Int[Array, ""]:
    """The sum of some draws; FAILED if any is."""
    return jnp.where(functools.reduce(jnp.minimum, counts) == FAILED, FAILED, sum(counts))
