"""The forward filter with two derivatives, summed only over the counts that can be.

Let F(e) be the probability of the counts so far, of which i is the last, with e last arrivals.
If the next count is j, then

    echo(k) = Σ F(e) P(beta ∘ e = k),
    next F(e) = P(e arrive) Σ echo(k) P(alpha ∘ i = j - e - k).

The likelihood of a stretch of counts is the sum of F after it over that before it. Each entry of
F has a scale of its own, so no count is too unlikely.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jinar.core import loops
from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, entry, put, zeros
from jinar.fitting.rows import Series
from jinar.kernels.jets import JetTable, thinned_sum, up_to
from jinar.kernels.survivors import Thinning
from jinar.kernels.terms import Bound

At = Callable[[Array, Array], Any]


class _State(NamedTuple):
    llf: Jet
    weights: JetTable  # proportional to F, up to the last count
    echo: JetTable  # room to work in


def derivatives(at: At, theta: Float[Array, " d"], series: Series, size: int, bound: Bound) -> Jet:
    """As `Process._series_jet`. `at(theta, t)` is the process in force at a time."""
    counts, stop = jnp.asarray(series.counts, jnp.int32), series.n
    inside = jnp.arange(len(counts)) < stop
    modelled = unfused(jnp.append(jnp.asarray(series.modelled) & inside, False), stop)

    def prepared(t: Array) -> tuple[Thinning, Thinning, JetTable]:
        def parts(x: Array) -> list[Array]:
            now = at(x, t)
            return [now.alpha, now.beta, now.innovation.log_pmf_table(size)]

        alpha, beta, law = Jet.each_of(parts, theta)
        return unfused((Thinning.of(alpha), Thinning.of(beta), JetTable.of(law, t)), t)

    def before_time(t: Array, weights: JetTable, law: JetTable) -> JetTable:
        """F starts anew at a first count, and at one that follows a gap."""
        afresh = (t == 1) | (entry(counts, jnp.maximum(t - 2, 0)) < 0)
        return _if(afresh, lambda _: _cut_off(law, entry(counts, t - 1)), weights)

    def step(t: Array, state: _State) -> _State:
        (llf, weights, echo), (alpha, beta, law) = state, constant or prepared(t)
        i, j = (jnp.maximum(entry(counts, time), 0) for time in (t - 1, t))
        before, used, after = (entry(modelled, t + shift) for shift in (-1, 0, 1))
        weights = before_time(t, weights, law)
        llf = _if(used & ~before, lambda llf: llf.plus(_total(weights, i).scaled(-1.0)), llf)

        def echoed(k: Array) -> JetTable:
            return thinned_sum(weights, i - k, lambda n: (k + n, k, k + n), beta, bound)

        def joint(e: Array) -> JetTable:
            least, most = jnp.maximum(j - e - i, 0), jnp.minimum(j - e, i)
            total = thinned_sum(
                echo, most - least, lambda n: (i, j - e - least - n, least + n), alpha, bound
            )
            total = total.times(JetTable(entry(law.log, e), entry(law.channels, e))).normalised()
            return total._replace(log=jnp.maximum(total.log - factor, LOG_ZERO))

        echo = _tabulated(echoed, jnp.minimum(i, j), echo, bound)
        factor = echo.log[0]  # taken out of F, which then keeps its digits in a long series
        weights = _tabulated(joint, j, weights, bound)
        llf = llf._replace(value=llf.value + jnp.where(used, factor, 0.0))
        return _State(
            _if(used & ~after, lambda llf: llf.plus(_total(weights, j)), llf), weights, echo
        )

    constant = None if series.x else prepared(stop)
    blank = zeros(jax.eval_shape(prepared, stop)[2])
    start = _State(zeros(jax.eval_shape(_total, blank, stop)), blank, blank)
    return loops.fori_loop(1, len(counts) if bound else loops.most(stop), step, start).llf


def _cut_off(law: JetTable, count: Array) -> JetTable:
    """F at a first count: the law of the arrivals; or, if they are never so few, that count."""
    k = jnp.arange(len(law.log))
    possible = jnp.any((k <= count) & (law.log > LOG_ZERO))
    return law._replace(log=jnp.where(possible | (k != count), law.log, 0.0))


def _total(weights: JetTable, last: Array) -> Jet:
    """The logarithm of the sum of the entries up to `last`."""
    inside = jnp.arange(len(weights.log)) <= last
    logs = jnp.where(inside, weights.log, -jnp.inf)
    shares = jnp.exp(logs - logs.max())[:, None] * weights.channels
    return (
        JetTable(logs.max(), jnp.where(inside[:, None], shares, 0.0).sum(axis=0))
        .normalised()
        .log_jet()
    )


def _tabulated(
    value: Callable[[Array], JetTable], last: Array, table: JetTable, bound: Bound
) -> JetTable:
    """`table`, with new entries up to `last`. In the dense form all are made at once."""
    if bound:
        return jax.vmap(value)(jnp.arange(len(table.log), dtype=jnp.int32))

    def fill(k: Array, table: JetTable) -> JetTable:
        return jax.tree.map(lambda rows, row: put(rows, k, row), table, value(k))

    return up_to(last, fill, table)


def _if(wanted: Array, change: Callable[[Any], Any], value: Any) -> Any:
    return loops.cond(wanted, change, lambda same: same, value)
