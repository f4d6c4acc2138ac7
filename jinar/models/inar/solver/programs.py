"""The compiled entry points. Data are arguments, so only a new shape compiles again."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.compilation import OPTIONS, as_one_kernel, each_series
from jinar.core.layout import Layout
from jinar.core.maximum_likelihood import Settings, Task, by_lbfgs, by_newton
from jinar.core.numerics import entry
from jinar.models.inar.kernels.pairs import Pairs
from jinar.models.inar.solver.em import by_em
from jinar.models.inar.solver.likelihoods import PairLikelihood
from jinar.models.inar.solver.row_likelihood import RowLikelihood, Rows

RowData = tuple[Rows, Rows | None, dict[str, Array]]

_ESTIMATORS: dict[str, Callable[..., Any]] = {"newton": by_newton, "lbfgs": by_lbfgs, "em": by_em}


@jax.jit(static_argnames=("layout", "method", "size", "trace_size"), compiler_options=OPTIONS)
def fit_pairs(
    layout: Layout,
    method: str,
    size: int,
    trace_size: int,
    settings: Settings,
    tasks: Task,
    table: Array,
    offsets: Array,
    count: Array,
) -> Any:
    """Fit the first `count` series of a batch; series s has rows offsets[s]:offsets[s + 1]."""
    estimator = _ESTIMATORS[method]
    if trace_size:
        estimator = functools.partial(estimator, trace_size=trace_size)

    def batch(settings: Settings, tasks: Task, table: Array, offsets: Array, count: Array) -> Any:
        def solve(lane: Array) -> Any:
            pairs = Pairs(table, entry(offsets, lane), entry(offsets, lane + 1))
            task = jax.tree.map(lambda leaf: entry(leaf, lane), tasks)
            return estimator(layout, PairLikelihood(layout, size, pairs), settings, task)

        return each_series(solve, count, len(offsets) - 1)

    return compiled(layout, method, batch, settings, tasks, table, offsets, count)


@jax.jit(static_argnames=("layout", "method", "size"), compiler_options=OPTIONS)
def fit_rows(
    layout: Layout, method: str, size: int, settings: Settings, task: Task, data: RowData
) -> Any:
    """Fit one series with gaps, covariates or several lags."""

    def solve(settings: Settings, task: Task, data: RowData) -> Any:
        return _ESTIMATORS[method](layout, RowLikelihood(layout, size, *data), settings, task)

    return compiled(layout, method, solve, settings, task, data)


@jax.jit(static_argnames=("layout", "size"), compiler_options=OPTIONS)
def score_rows(layout: Layout, size: int, theta: Array, data: RowData) -> Any:
    """The log probability of each row. In `theta`, alpha is as users know it."""

    def score(theta: Array, data: RowData) -> list[Array]:
        return RowLikelihood(layout, size, *data).terms(theta, jnp.ones(len(theta), bool))

    return compiled(layout, "score", score, theta, data)


def compiled(
    layout: Layout, method: str, function: Callable[..., Any], *arguments: Any
) -> tuple[Any, Any]:
    """The result, and a by-product that only the compiler needs."""
    if method != "lbfgs" and _is_built_in(layout.structure):
        return as_one_kernel(function, *arguments)
    return function(*arguments), None


def _is_built_in(structure: Any) -> bool:
    """Only jinar's own laws are known to keep to what `as_one_kernel` can compile."""
    node = structure.node_data()
    own = node is None or node[0].__module__.startswith("jinar.")
    return own and all(map(_is_built_in, structure.children()))
