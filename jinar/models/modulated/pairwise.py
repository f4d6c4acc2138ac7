"""The truncated pairwise likelihood of an INAR(1) count behind an unknown switch.

A positive value shows that the switch was on, so it follows the count's stationary law cut
off at zero, and two adjacent ones follow the count's joint law cut off likewise. The sum of
both log likelihoods needs no model of the switch.

The search coordinates are alpha and then the law's; for Poisson arrivals, alpha and the mean
of the count, which stays finite as alpha reaches 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import OPTIONS, as_one_kernel, unfused
from jinar.core.derivatives import Jet
from jinar.core.devices import on_accelerator
from jinar.core.numerics import entry, put, support, zeros
from jinar.fitting.layout import Layout
from jinar.fitting.solvers.problem import Box, Derivatives, Solution
from jinar.fitting.solvers.restarts import newton_with_restarts
from jinar.innovations import Innovation, Poisson
from jinar.kernels import jets, matrix
from jinar.kernels.jets import JetTable

HIGHEST_ALPHA = 0.999  # for laws whose stationary state has no closed form
_ITERATIONS = 200
_FEW_PAIRS = 30  # below this, a peak scores from one start is not trusted


class Peak(NamedTuple):
    theta: Array
    value: Array
    hessian: Array
    converged: Array
    on_edge: Array
    p_positive: Array  # of the count
    left_out: Array  # the stationary mass beyond the tables


@jax.jit(static_argnames=("layout", "size"), compiler_options=OPTIONS)
def fit(
    layout: Layout,
    size: int,
    template: Innovation,
    guesses: Array,
    table: Array,
    offsets: Array,
    count: Array,
) -> Any:
    """The `Peak` of the first `count` series; series s has rows offsets[s]:offsets[s + 1].

    A row of `table` is (previous count, or 0 if none was seen; positive count; occurrences).
    A row of `guesses` is (alpha, mean, variance, pairs, largest count).
    """
    lower, upper = layout.bounds.copy()
    upper[0] = 1.0 if layout.arrivals.family is Poisson else HIGHEST_ALPHA

    def batch(
        template: Innovation, guesses: Array, table: Array, offsets: Array, count: Array
    ) -> Any:
        def solve(series: Array) -> Peak:
            guess, mean, variance, pairs, largest = entry(guesses, series)
            held = layout.nonparametric & (np.arange(layout.size) > largest + 1)
            box = Box(jnp.asarray(lower), jnp.asarray(upper), held)

            def objective(theta: Array) -> Derivatives:
                terms = _Terms(layout, size, theta, count)

                def add(row: Array, total: Jet) -> Jet:
                    i, j, times = entry(table, row)
                    return jax.tree.map(lambda a, b: a + times * b, total, terms.at(i, j))

                def scale(x: Array) -> Array:  # which a nonparametric law's weights leave open
                    return -layout.nonparametric * pairs * (x[1:].sum() - 1) ** 2

                ends = entry(offsets, series), entry(offsets, series + 1)
                return lax.fori_loop(*ends, add, Jet.of(scale, theta))

            def attempt(number: Array) -> tuple[Array, Array]:
                alpha = entry(jnp.stack([guess, 0.1 * guess, 0.7 + 0.25 * guess]), number)
                arriving = mean * (1 - alpha)
                spread = jnp.maximum((1 - alpha**2) * variance - alpha * arriving, 0.3 * arriving)
                law = jnp.concatenate(layout.arrivals.search_of(template.start(arriving, spread)))
                rest = mean[None] if layout.arrivals.family is Poisson else law
                return jnp.where(held, 0.0, jnp.concatenate([alpha[None], rest])), held

            def needed(first: Solution) -> Array:
                doubtful = box.on_edge(first.x)[0] | ~first.converged | (pairs < _FEW_PAIRS)
                return jnp.where(doubtful, 3, 1)

            search = newton_with_restarts(objective, attempt, needed, box, jnp.int32(_ITERATIONS))
            best = search.solve()
            logs, left_out = _logs(layout, size, best.x)
            return Peak(
                box.snap(best.x),
                best.value,
                best.hessian,
                best.converged,
                box.on_edge(best.x),
                jnp.exp(logs[1]),
                left_out,
            )

        return _each_series(solve, count, len(offsets) - 1)

    return as_one_kernel(batch, template, guesses, table, offsets, count)


@jax.jit(static_argnames=("layout", "size"), compiler_options=OPTIONS)
def scores(
    layout: Layout, size: int, thetas: Array, table: Array, offsets: Array, count: Array
) -> Any:
    """The gradient of one occurrence of each row of `table`; shape (rows, d)."""

    def batch(thetas: Array, table: Array, offsets: Array, count: Array) -> Array:
        def add_series(series: Array, scores: Array) -> Array:
            box = Box(
                jnp.asarray(layout.bounds[0]), jnp.asarray(layout.bounds[1]), jnp.array(False)
            )
            terms = _Terms(layout, size, box.clip(entry(thetas, series)), count)

            def add_row(row: Array, scores: Array) -> Array:
                i, j, _ = entry(table, row)
                return lax.dynamic_update_index_in_dim(scores, terms.at(i, j).gradient, row, 0)

            return lax.fori_loop(
                entry(offsets, series), entry(offsets, series + 1), add_row, scores
            )

        return lax.fori_loop(jnp.int32(0), count, add_series, jnp.zeros((len(table), layout.size)))

    return as_one_kernel(batch, thetas, table, offsets, count)


class _Terms:
    """What a positive count adds to the log likelihood, with two derivatives."""

    def __init__(self, layout: Layout, size: int, theta: Array, count: Array) -> None:
        logs = unfused(Jet.of(lambda x: _logs(layout, size, x)[0], theta), count)

        def part(index: Any) -> Jet:
            return jax.tree.map(lambda leaf: leaf[..., index], logs)

        self.alpha, self.one, self.both = part(0), part(1), part(2)
        self.arrivals = JetTable.of(part(slice(3, 3 + size)), count)
        self.stationary = part(slice(3 + size, None))

    def at(self, i: Array, j: Array) -> Jet:
        def add(stationary: Array, one: Array, both: Array, step: Array) -> Array:
            first, second = (
                lax.dynamic_index_in_dim(
                    stationary, k, stationary.ndim - 1, False, allow_negative_indices=False
                )
                for k in (i, j)
            )
            return second - one + jnp.where(i > 0, first + step - both, 0.0)

        step = jets.add_survivors(self.arrivals, i, j, self.alpha).log_jet()
        return jax.tree.map(add, self.stationary, self.one, self.both, step)


def _logs(layout: Layout, size: int, theta: Array) -> tuple[Array, Array]:
    """In one vector: alpha; the log chances that one count is positive and that two are; and
    the log pmfs of the arrivals and of the count. Then the mass that the last leaves out.
    """
    alpha, left_out = theta[0], jnp.zeros(())
    if layout.arrivals.family is Poisson:
        mean = theta[1]
        arrivals, stationary = (
            layout.arrivals.process({"mu": mu}).log_pmf_table(size)
            for mu in (mean * (1 - alpha), mean)
        )
        one = -jnp.expm1(-mean)
        both = one**2 - jnp.exp(-mean * (2 - alpha)) * jnp.expm1(-mean * alpha)
    else:
        arrivals = layout.arrivals.at_search(layout.arrivals.split(theta[1:])).log_pmf_table(size)
        generations = 3 - 30 / jnp.log(lax.stop_gradient(alpha))
        doublings = jnp.ceil(jnp.log2(generations)).astype(jnp.int32)
        pmf = matrix.stationary_pmf(alpha, jnp.exp(arrivals), doublings)
        stays_positive = -jnp.expm1(support(size)[1:] * jnp.log1p(-alpha) + arrivals[0])
        one, both, left_out = pmf[1:].sum(), jnp.sum(pmf[1:] * stays_positive), 1 - pmf.sum()
        stationary = jnp.log(pmf + 1e-140)
    head = jnp.stack([alpha, jnp.log(one), jnp.log(both)])
    return jnp.concatenate([head, arrivals, stationary]), left_out


def _each_series(solve: Callable[[Array], Peak], count: Array, room: int) -> Peak:
    """`solve(series)` for series < count, stacked. A CPU takes them in turn, so that none waits."""
    if on_accelerator():
        return jax.vmap(solve)(jnp.arange(room, dtype=count.dtype))
    solve = jax.jit(solve, inline=True)  # traced once, for the shapes and for the loop

    def store(series: Array, peaks: Peak) -> Peak:
        return jax.tree.map(lambda rows, row: put(rows, series, row), peaks, solve(series))

    return lax.fori_loop(
        jnp.zeros_like(count), count, store, zeros(jax.eval_shape(solve, count), room)
    )
