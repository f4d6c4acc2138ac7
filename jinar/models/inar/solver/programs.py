"""The compiled entry points. Data are arguments, so only a new shape compiles again."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.compilation import OPTIONS, as_one_kernel, each_series
from jinar.core.derivatives import Jet
from jinar.core.layout import Layout
from jinar.core.maximum_likelihood import METHODS
from jinar.core.numerics import entry
from jinar.core.task import Optimum, Settings, Task
from jinar.models.inar.kernels.pairs import LINEAR_SIZE, Pairs
from jinar.models.inar.kernels.row_terms import lagged
from jinar.models.inar.solver.em import by_em
from jinar.models.inar.solver.layout import InarLayout
from jinar.models.inar.solver.pair_likelihood import PairLikelihood
from jinar.models.inar.solver.row_likelihood import RowLikelihood, Rows
from jinar.models.inar.solver.starts import InarStarts

RowData = tuple[Rows, Rows | None, dict[str, Array]]


@jax.jit(static_argnames=("layout", "method", "size", "trace_size"), compiler_options=OPTIONS)
def fit_pairs(
    layout: InarLayout,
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

    def batch(settings: Settings, tasks: Task, table: Array, offsets: Array, count: Array) -> Any:
        def solve(lane: Array) -> Any:
            pairs = Pairs(table, entry(offsets, lane), entry(offsets, lane + 1))
            task = jax.tree.map(lambda leaf: entry(leaf, lane), tasks)
            return fit(method, PairLikelihood(layout, size, pairs), settings, task, trace_size)

        return each_series(solve, count, len(offsets) - 1)

    return compiled(layout, method, batch, settings, tasks, table, offsets, count)


@jax.jit(static_argnames=("layout", "method", "size"), compiler_options=OPTIONS)
def fit_rows(
    layout: InarLayout, method: str, size: int, settings: Settings, task: Task, data: RowData
) -> Any:
    """Fit one series with gaps, covariates or several lags."""

    def solve(settings: Settings, task: Task, data: RowData) -> Any:
        return fit(method, RowLikelihood(layout, size, *data), settings, task)

    return compiled(layout, method, solve, settings, task, data)


@jax.jit(static_argnames=("layout", "size"), compiler_options=OPTIONS)
def score_rows(layout: InarLayout, size: int, theta: Array, data: RowData) -> Any:
    """The log probability of each row. In `theta`, alpha is as users know it."""

    def score(theta: Array, data: RowData) -> list[Array]:
        return RowLikelihood(layout, size, *data).terms(theta, jnp.ones(len(theta), bool))

    return compiled(layout, "score", score, theta, data)


def fit_traced(process: Any, counts: Array, size: int) -> tuple[Layout, Optimum]:
    """For `jinar.mle`: the same fit, with the transitions listed inside the program."""
    template = process._replace(alpha=process._alphas)
    layout, order, counts = InarLayout.of(template, {}), process.order, counts.astype(jnp.int32)
    size = max(size, LINEAR_SIZE + 1)  # products could underflow, and no host would try again
    rows = jnp.column_stack([lagged(counts, process.lags), counts[order:]])
    rows, times = jnp.unique(rows, axis=0, return_counts=True, size=len(rows))
    times, used = times.astype(jnp.int32), jnp.count_nonzero(times).astype(jnp.int32)
    likelihood: Any
    if order == 1:
        table = jnp.column_stack([rows, times])
        likelihood = PairLikelihood(layout, size, Pairs(table, jnp.int32(0), used))
    else:
        ones = jnp.ones_like(times)
        table = jnp.column_stack([ones, ones, times, rows[:, -1], rows[:, :-1]])
        likelihood = RowLikelihood(layout, size, Rows(table, used), None, {})
    return layout, fit("newton", likelihood, Settings(template), Task.free(layout))


def fit(
    method: str,
    likelihood: PairLikelihood | RowLikelihood,
    settings: Settings,
    task: Task,
    trace_size: int = 0,
) -> Any:
    """One series, by any of the methods that use the likelihood."""
    layout = likelihood.layout
    starts = InarStarts(layout, settings.template, task, likelihood.total)
    if method == "em":
        assert isinstance(likelihood, PairLikelihood)
        return by_em(likelihood, starts, settings, trace_size)
    if not layout.nonparametric:
        return METHODS[method](lambda x: likelihood.derivatives(x, task.fixed), starts, settings)

    def penalty(theta: Array) -> Array:
        """Roughness, and a term that fixes the scale of the weights, which the law ignores."""
        weights, free = theta[layout.slots[1].span], ~task.fixed[layout.slots[1].span]
        jumps = jnp.where(free[1:], jnp.diff(weights / weights.sum()), 0.0)
        return starts.transitions * ((weights.sum() - 1) ** 2 + task.roughness * jnp.sum(jumps**2))

    def objective(theta: Array) -> Jet:
        jet = likelihood.derivatives(theta, task.fixed)
        return jax.tree.map(jnp.subtract, jet, Jet.of(penalty, theta))

    found = METHODS[method](objective, starts, settings)
    return found._replace(llf=found.llf + penalty(found.theta)) if method == "newton" else found


def compiled(
    layout: InarLayout, method: str, function: Callable[..., Any], *arguments: Any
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
