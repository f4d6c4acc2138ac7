"""From the counts seen to the states and the laws that follow, for many parameters at once."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.batch import side_by_side
from jinar.engine.scheduling import own_settings
from jinar.fitting.layout import Layout
from jinar.innovations import thinned
from jinar.process import next_count, states
from jinar.process.states import MISSING

_ROWS, _CELLS = 256, 2**20  # in one call


def last_states(
    layout: Layout,
    panel: Panel,
    params: Float[np.ndarray, "series draws d"],
    coming: Mapping[str, Float[np.ndarray, "series steps k"]],
) -> PyTree:
    """The state after each series' last count, with leading axes (series, draws).

    The process that makes it is the one in force at the first of the `coming` steps.
    """
    (series, draws), order = params.shape[:2], layout.example.order
    if layout.example._markov:
        last = panel.values[panel.offsets[1:, None] + np.arange(-order, 0)].astype(np.int64)
        return np.broadcast_to(last[:, None], (series, draws, order))

    lengths = 64 * 2 ** np.ceil(np.log2(np.maximum(panel.lengths + 1, 64) / 64)).astype(int)
    size, groups, parts = _table_size(layout, panel), [], []
    for length in np.unique(lengths).tolist():
        groups.append(chosen := np.flatnonzero(lengths == length))
        part = panel.take(chosen)
        x = {
            name: side_by_side(part, rows, length, 1.0) for name, rows in part.regressors().items()
        }
        for name, rows in x.items():
            rows[np.arange(len(part)), part.lengths] = coming[name][chosen, 0]
        shared = side_by_side(part, part.values, length, MISSING), part.lengths, x

        def block(rows: Any, shared: Any = shared) -> PyTree:
            return _last_states(layout, size, rows[1], *buckets.take(shared, rows[0]))[0]

        cases = np.arange(len(part)).repeat(draws), params[chosen].reshape(-1, layout.size)
        most = int(np.clip(_CELLS // max(length, (size or 1) ** 2), 1, _ROWS))
        parts.append(buckets.in_blocks(block, cases, 1 if len(cases[0]) == 1 else most))

    def joined(*leaves: np.ndarray) -> np.ndarray:
        whole = np.concatenate(leaves)
        return whole.reshape(series, draws, *whole.shape[1:])[np.argsort(np.concatenate(groups))]

    return jax.tree.map(joined, *parts)


@own_settings()
def states_before(
    layout: Layout, panel: Panel, params: Float[np.ndarray, " d"], times: Int[np.ndarray, " times"]
) -> PyTree:
    """The state before each of some `times` of a single series."""
    if layout.example._markov:  # a missing count is at a lag that is not read, or is summed out
        places = times[:, None] + np.arange(-layout.example.order, 0)
        return np.maximum(panel.values[places.clip(0)], 0).astype(np.int64)
    length = buckets.capacity(len(panel.values), 64, 4)
    x = {name: buckets.padded(rows, length, 1.0) for name, rows in panel.covariates(0).items()}
    counts, size = buckets.padded(panel.values, length), _table_size(layout, panel)
    return buckets.take(_states(layout, size, params, counts, x), times)


def each_case(
    function: Callable[[Any, PyTree], PyTree], layout: Layout, cases: Any, most: int = 1024
) -> Any:
    """`function(process, state)` for each of the `cases`: rows of (parameters, state, covariates).

    The function is compiled in, so it must be the same object from call to call.
    """
    program = functools.partial(_each_case, function, layout)
    return buckets.in_blocks(program, cases, min(most, buckets.capacity(len(cases[0]), 1, 32)))


def laws_of(layout: Layout, cases: Any) -> thinned.Thinned:
    """The law of the next count in each of the `cases`, with one lag of no units if it has none."""
    law = each_case(_law, layout, cases)
    if law.units.shape[1]:
        return law
    return law._replace(
        units=np.zeros((len(law.units), 1), int), alpha=np.zeros((len(law.units), 1))
    )


def _law(process: Any, state: PyTree) -> thinned.Thinned:
    return thinned.whole(next_count.law(process, state))  # type: ignore[arg-type]


def _table_size(layout: Layout, panel: Panel) -> int | None:
    """The size of the tables in a state, if it holds any."""
    if not layout.example._defines("_first_state"):
        return None
    return buckets.rounded_up(int(panel.largest.max()) + 1, 16)


@jax.jit(static_argnames=("function", "layout"))
def _each_case(function: Callable, layout: Layout, cases: Any) -> PyTree:
    def one(params: Array, state: PyTree, x: Any) -> PyTree:
        return function(layout.in_force(layout.values(params, x)), state)

    return jax.vmap(one)(*cases)


@jax.jit(static_argnames=("layout", "size"), compiler_options=OPTIONS)
def _last_states(layout: Layout, size: int | None, *rows: Any) -> Any:
    def last(params: Array, counts: Array, n: Array, x: Any) -> PyTree:
        return states.last_state(layout.in_time(params, x), counts, n, size)

    return as_one_kernel(jax.vmap(last), *rows)


@jax.jit(static_argnames=("layout", "size"))
def _states(layout: Layout, size: int | None, params: Array, counts: Array, x: Any) -> Any:
    return states.states(layout.in_time(params, x), counts, size)
