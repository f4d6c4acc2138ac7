"""The compiled forecast of any process: an average of the exact tables of many states.

N states go through one loop over the horizon. At each step the forecast is the weighted mean of
their tables, so the first step is exact and no step has holes. Then each state moves on by the
count at which its CDF passes a quasi-random number. Those numbers are a shifted lattice, dealt out
in the order of the states' means, which keeps the states evenly spread however long the horizon is
(array-RQMC; L'Ecuyer, Lécot and Tuffin, 2008). The tables also tell what those counts should
average to, and the states' weights are tilted until they do.

If the state after a count depends on that count alone, there is instead one state for each count,
weighted by its probability, and every step is exact. That also serves any process for two steps.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree

from jinar.core import loops, tracing
from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.core.numerics import AnyArray, entry, put, support
from jinar.fitting.layout import Layout
from jinar.innovations import thinned
from jinar.process import likelihood, next_count, states

_LATTICE = (5**0.5 - 1) / 2, 2**0.5 - 1  # for the arrivals, and for the survivors
_NEGLIGIBLE = 1e-12  # a probability
_TILT = 0.5  # the most that weights may move a mean, in standard deviations
_COMPARED = 256  # states, beyond which sorting ranks them sooner than comparing all pairs

Tables = Float[Array, "size states"]
Values = Float[AnyArray, " states"]


class Grid(NamedTuple):
    """What is compiled in, besides the model."""

    size: int  # of the table of one count
    sums: int  # of that of the running sum; 0 if the counts themselves are wanted
    survivors: int  # of that of the survivors, if the law is `Thinned` and any can survive; else 0
    enumerated: bool  # whether there is a state for each count
    dense: bool  # the form for an accelerator, as in `fitting.rows.Form`


class Start(NamedTuple):
    """One series' states. An array has a first axis of states, or of length 1 if they share it."""

    params: Float[AnyArray, "states d"]
    state: PyTree
    weights: Float[AnyArray, " states"]
    x: dict[str, Float[AnyArray, "steps k"]]


class Step(NamedTuple):
    time: Int[AnyArray, ""]
    shift: Float[AnyArray, " 2"]  # of the lattice
    counted: Bool[AnyArray, ""]  # whether its count enters the running sum


@jax.jit(static_argnames=("layout", "grid"), compiler_options=OPTIONS)
def tables(
    layout: Layout, grid: Grid, starts: Start, steps: Step, used: tuple[Array, Array]
) -> Float[Array, "series steps width"]:
    """The pmf of each step's count, or of the running sum, for many series.

    `used` has the numbers of series and of steps that are no padding. Mass beyond the tables is
    left out, so the caller can tell whether they were long enough.
    """

    def of_series(start: Start) -> Array:
        step, carry = (_enumerated if grid.enumerated else _sampled)(layout, grid, start)
        step, (_, pmf) = tracing.hoisted(step, carry, jax.tree.map(lambda rows: rows[0], steps))

        def store(t: Array, both: tuple[Any, Array]) -> tuple[Any, Array]:
            carry, pmf = step(both[0], jax.tree.map(lambda rows: entry(rows, t), steps))
            return carry, put(both[1], t, pmf)

        stop = len(steps.time) if grid.dense else used[1]
        return loops.fori_loop(0, stop, store, (carry, jnp.zeros((len(steps.time), *pmf.shape))))[1]

    if grid.dense:
        return jax.vmap(of_series)(starts)
    one = jax.jit(
        lambda k: of_series(jax.tree.map(lambda rows: entry(rows, k), starts)), inline=True
    )
    blank = jnp.zeros((len(starts.weights), *jax.eval_shape(one, jnp.int32(0)).shape))
    return loops.fori_loop(0, used[0], lambda k, pmfs: put(pmfs, k, one(k)), blank)


def _sampled(layout: Layout, grid: Grid, start: Start) -> tuple[Callable, Any]:
    """A step, and its first carry: the states, and the weight and the running sum of each.

    A state's count is the sum of two parts, the survivors and the rest, each with a table of its
    own. So the mean of the states' tables comes from one product of two matrices.
    """

    def move(start: Start, weights: Array, sums: Array | None, step: Step) -> tuple[Array, ...]:
        def parts(params: Array, state: PyTree) -> tuple[Array, Array]:
            process = layout.in_time(params, start.x)(step.time)
            if (law := next_count.law(process, state)) is None:
                return jnp.ones(1), next_count.pmf(process, state, grid.size)
            kept = thinned.survivors_pmf(law, grid.survivors) if grid.survivors else jnp.ones(1)
            return kept, thinned.arrivals_pmf(law.arrivals, grid.size)

        each, rows = _for_each_state(parts, start.params, start.state)
        if layout.example._defines("next_law"):
            both = jax.vmap(each, out_axes=-1)(rows)
        else:
            both = jax.tree.map(jnp.transpose, likelihood.each_table(each, rows, grid.size**2))
        kept, rest = both
        so_far = 0 if sums is None else sums
        means = _means(kept) + _means(rest) + so_far
        u = step.shift[:, None] + jnp.array(_LATTICE)[:, None] * _ranks(means)
        u -= jnp.floor(u)
        counts = _quantiles(rest, u[0], grid.dense) + _quantiles(kept, u[1], grid.dense)
        return kept, rest, counts, _calibrated(start.weights, weights, means, counts + so_far)

    def step(carry: tuple[PyTree, Array, Array | None], step: Step) -> tuple[Any, Array]:
        def follow(params: Array, both: tuple[PyTree, Array]) -> PyTree:
            process = layout.in_time(params, start.x)(step.time + 1)
            return states.next_state(process, both[0], both[1], gaps=False)

        state, weights, sums = carry
        moved, read = as_one_kernel(move, start._replace(state=state), weights, sums, step)
        kept, rest, counts, later_weights = moved
        if sums is not None:  # each table of survivors starts at its state's running sum
            places = jnp.arange(grid.sums)[:, None] - sums
            inside = (places >= 0) & (places < len(kept))
            kept = jnp.take_along_axis(kept, places * inside, 0) * inside
            sums += counts * step.counted
        both = (kept * weights) @ rest.T
        pmf, also_read = as_one_kernel(_antidiagonals, both.T if grid.sums else both)
        pmf += 0 * jnp.nan_to_num(read + also_read)  # which `as_one_kernel` needs to be used
        each, rows = _for_each_state(follow, start.params, (state, counts))
        return (jax.vmap(each)(rows), later_weights, sums), pmf

    count = len(start.weights)
    first = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape[1:])), start.state)
    return step, (first, start.weights, jnp.zeros(count, int) if grid.sums else None)


def _calibrated(first: Values, weights: Values, means: Values, draws: Values) -> Values:
    """The weights nearest to the `first`, under which `draws` from tables with these `means` have
    the moments that they are expected to have under the present `weights`.

    That is a regression estimator (Deville and Särndal, 1992), by Gram-Schmidt. It cuts the error
    as much as over twice the states would. Starting anew from the first weights keeps them even.
    """
    centre = jnp.sum(first * means)
    means, draws = means - centre, draws - centre
    mean, square = jnp.sum(weights * means), jnp.sum(weights * means**2)
    features = (means, mean), (draws, mean), (means**2, square), (means * draws, square)

    basis = [(jnp.ones_like(first), jnp.ones(()))]
    for values, target in features:
        for unit, its_target in basis:
            overlap = jnp.sum(first * values * unit)
            values, target = values - overlap * unit, target - overlap * its_target
        variance = jnp.sum(first * values**2)
        scale = jnp.where(variance > 1e-9, variance**-0.5, 0.0)
        basis.append((values * scale, jnp.clip(target * scale, -_TILT, _TILT)))
    tilted = first * jnp.maximum(sum(unit * target for unit, target in basis), 0.0)
    return tilted / tilted.sum()


def _for_each_state(function: Callable, params: Array, rows: PyTree) -> tuple[Callable, PyTree]:
    """`function(params, row)` as a function of one row, and the rows. Shared parameters stay out
    of those, so that what depends on them alone is worked out once.
    """
    if len(params) == 1:
        return functools.partial(function, params[0]), rows
    return lambda both: function(*both), (params, rows)


def _enumerated(layout: Layout, grid: Grid, start: Start) -> tuple[Callable, Any]:
    """A step, and its first carry: the joint law of the last count and the running sum."""
    at, origin = layout.in_time(start.params[0], start.x), jax.tree.map(lambda a: a[0], start.state)

    def step(joint: Float[Array, "size sums"], step: Step) -> tuple[Array, Array]:
        def after(count: Array) -> Array:
            state = states.next_state(at(step.time), origin, count, gaps=False)
            return next_count.pmf(at(step.time), state, grid.size)

        cells = grid.size if at(0)._defines("_pmf") or at(0)._defines("next_law") else grid.size**2
        rows = likelihood.each_table(after, jnp.arange(grid.size), cells)
        rows = jnp.where(step.time == 0, next_count.pmf(at(0), origin, grid.size), rows)
        # A law may be undefined after a count that all but never comes.
        reached = joint.sum(axis=1, keepdims=True) > jnp.isnan(rows) * _NEGLIGIBLE
        joint = jnp.where(reached | jnp.isnan(joint[:, :1]), rows, 0.0).T @ joint
        if not grid.sums:
            return joint, joint[:, 0]
        joint = jnp.where(step.counted, _shifted(joint)[:, : grid.sums], joint)
        return joint, joint.sum(axis=0)

    return step, jnp.zeros((grid.size, grid.sums or 1)).at[0, 0].set(1.0)


def _means(tables: Tables) -> Float[Array, " states"]:
    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return total + sum(map(jnp.multiply, *block)), None

    blocks = _blocks(support(len(tables))), _blocks(tables)
    return loops.scan(add, jnp.zeros(tables.shape[1]), blocks)[0]


def _quantiles(tables: Tables, u: Float[Array, " states"], dense: bool) -> Int[Array, " states"]:
    blocks = _blocks(tables)

    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        number, left, count = search
        for row in entry(blocks, number):
            left -= row
            count += jnp.where(left >= 0, 1.0, 0.0)
        return number + 1, left, count

    search: Any = jnp.int32(0), u, jnp.zeros_like(u)
    if dense:
        search = loops.fori_loop(0, len(blocks), lambda _, search: step(search), search)
    else:
        search = loops.while_loop(lambda s: (s[0] < len(blocks)) & (s[1] >= 0).any(), step, search)
    return jnp.minimum(search[2], len(tables) - 1).astype(int)


def _ranks(values: Float[Array, " states"]) -> Float[Array, " states"]:
    """Ties go to the earlier state."""
    if len(values) > _COMPARED:
        return jnp.argsort(jnp.argsort(values)).astype(float)
    values += jnp.arange(len(values)) * (1e-12 * (1 + values.max()))

    def add(ranks: Array, block: Array) -> tuple[Array, None]:
        return ranks + sum(jnp.where(values > other, 1.0, 0.0) for other in block), None

    return loops.scan(add, jnp.zeros_like(values), _blocks(values))[0]


def _blocks(rows: Array) -> Array:
    """A loop that takes several rows at a turn reads and writes its carry less often."""
    return rows.reshape(-1, math.gcd(len(rows), 8), *rows.shape[1:])


def _antidiagonals(rows: Float[Array, "rows width"]) -> Float[Array, " wider"]:
    """The sum of the rows of `_shifted`, without making them."""
    count, width = rows.shape

    def add(k: Array, total: Array) -> Array:
        part = lax.dynamic_slice_in_dim(total, k, width, allow_negative_indices=False)
        return lax.dynamic_update_slice(total, part + entry(rows, k), (k,))

    return loops.fori_loop(0, count, add, jnp.zeros(width + count - 1))


def _shifted(rows: Float[Array, "rows width"]) -> Float[Array, "rows wider"]:
    """Row k moved k places on. Padded rows are read back one shorter."""
    count, width = rows.shape
    return jnp.pad(rows, ((0, 0), (0, count))).ravel()[:-count].reshape(count, width + count - 1)
