"""The plain likelihood of any process: one scan for its states, then all terms side by side.

It can be differentiated in either mode, to any order. Fits use `fitting.likelihood` instead, which
is tested against this.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree

from jinar.core import loops, pytree, tracing
from jinar.core.numerics import (
    LOG_ZERO,
    Scaled,
    each,
    is_traced,
    namespace,
    positive_integer,
    usual_arithmetic,
)
from jinar.innovations import edges, thinned
from jinar.innovations.thinned import Thinned
from jinar.kernels import convolution
from jinar.process import next_count, states
from jinar.process.states import MISSING, At

NO_TABLE = 2**30
"""The limit on counts whose probabilities need no table."""


def log_probs(process: Any, y: Any, exog: Any, size: int | None) -> Float[Array, " time"]:
    """`Process.log_probs`."""
    y, x, size, gaps = checked(process, y, exog, size)
    return _log_probs(pytree.as_floats(process), y, x, size, gaps)


@jax.jit(static_argnames=("size", "gaps"))
@usual_arithmetic()
def _log_probs(process: Any, y: Array, x: Any, size: int, gaps: int) -> Array:
    order = states.example(process, x).order
    return marked_terms(process, y, y, x, order, size, gaps)[order:]


def marked_terms(
    process: Any,
    history: Float[Array, " time"],
    y: Float[Array, " time"],
    varying: Mapping[str, Array],
    order: int,
    size: int,
    gaps: int,
) -> Float[Array, " time"]:
    """The log probability of each of `y` given the `history` before it, in which NaN is missing.

    A series starts at its first count, and the first `order` have no term. A value that is no
    count gives -inf, and one that is past the tables NaN; in the history they spoil all later terms.
    """
    now = states.example(process, varying)
    limit = size if next_count.cells(now, size) > 1 else NO_TABLE
    past, values = (Values.of(v, history, limit) for v in (history, y))
    varying, n = past.aligned(process, varying), len(y)
    terms = process._given(past.counts, values.counts, varying, size, gaps)
    terms = jnp.pad(terms, (n - len(terms), 0))

    refused = inner_gaps(past.counts < 0) & (now._gap_rule is None)
    impossible, unknown = (
        (jnp.cumsum(earlier) > earlier) | here
        for earlier, here in (
            (past.impossible, values.impossible),
            (past.unknown | refused, values.unknown),
        )
    )
    has_term = (past.counts >= 0) & (jnp.arange(n) >= order)
    terms = jnp.where(has_term, jnp.where(impossible, -jnp.inf, terms), 0.0)
    return jnp.roll(terms * jnp.where(unknown & has_term | refused, jnp.nan, 1.0), past.lead)


class Values(NamedTuple):
    """A series from its first count on, as integers that are safe to index with.

    JAX clamps an index that is out of range, which would give a finite wrong number.
    """

    counts: Int[Array, " time"]
    impossible: Bool[Array, " time"]
    unknown: Bool[Array, " time"]  # past the tables
    lead: Int[Array, ""]  # the blanks that were moved from the start to the end

    @classmethod
    def of(cls, y: Array, blanks: Array, limit: int) -> "Values":
        """A count is missing where `blanks` is NaN."""
        lead = jnp.argmax(~jnp.isnan(blanks))
        y, gap = jnp.roll(y, -lead), jnp.roll(jnp.isnan(blanks), -lead)
        counts = jnp.where(gap, MISSING, jnp.clip(jnp.nan_to_num(y), 0, limit - 1).astype(int))
        return cls(counts, ((y < 0) | (y != jnp.floor(y))) & ~gap, (y >= limit) & ~gap, lead)

    def aligned(self, process: Any, varying: Mapping[str, Array]) -> dict[str, Array]:
        """`varying` at the times of `counts`. Past the last count it may be NaN, and is not read."""
        times = jnp.arange(len(self.counts))
        times = self.lead + jnp.minimum(times, jnp.max(times * (self.counts >= 0)))
        varying = {name: rows[times] if len(rows) > 1 else rows for name, rows in varying.items()}
        return ({states.TIME: times[:, None]} if states.reads_time(process) else {}) | varying


def terms_given(
    process: Any, history: Array, counts: Array, varying: Mapping[str, Array], size: int, gaps: int
) -> Float[Array, " time"]:
    """`terms` of a process whose parameters in `varying` have a row for each time."""

    def plain(process: Any, varying: Any, history: Array, counts: Array) -> Array:
        return terms(states.in_time(process, varying), counts, size, gaps, history)

    if states.example(process, varying)._defines("_inner_slopes"):
        return edges.with_inner_slopes(plain, process, varying, history, counts)
    return plain(process, varying, history, counts)


def terms(
    at: At, counts: Int[Array, " time"], size: int, gaps: int, history: Array | None = None
) -> Float[Array, " time"]:
    """The log probability of each count, given the earlier ones or those of `history`.

    Counts lie below `size`, and one that is not modelled has the term 0. `gaps` bounds the steps
    that are taken inside gaps, those to the counts after them included.
    """
    first, history = at(0), counts if history is None else history
    before = states.states(at, history, size)
    direct = (counts >= 0) & (jnp.arange(len(counts)) >= first.order)
    if first._gap_rule != "step":
        direct &= jnp.stack([jnp.roll(history, lag) >= 0 for lag in first._lags]).all(axis=0)

    logs = row_terms(at, (jnp.arange(len(counts)), counts, direct, before), size)
    if first._gap_rule != "sum" or not gaps:
        return logs
    return logs + across_gaps(at, before, history, counts, size, gaps)


def row_terms(at: At, rows: PyTree, size: int, survivors: bool = True) -> Float[Array, " rows"]:
    """The log probability of each of the `rows` of (time, count, whether it is modelled, state).

    Without `survivors`, alpha is known to be 0.
    """
    first = at(0)
    by_law = first._defines("next_law") and not first._defines("log_pmf")

    def term(row: tuple[Array, Array, Array, PyTree]) -> Array:
        # A 0 stands in for a count that is not modelled, and must not spoil a gradient.
        t, count, modelled, state = row
        if by_law:
            law: Any = next_count.law(at(t), state)
            lags = slice(None if survivors else 0)
            law = Thinned((law.units * modelled)[lags], law.alpha[lags], law.arrivals)
            log = thinned.log_pmf(law, count * modelled, size)
        else:
            given = at(t), state
            process, state = loops.either(modelled, given, lax.stop_gradient(given))
            log = next_count.log_pmf(process, state, count * modelled, size)
        return jnp.where(modelled, log, 0.0)

    return each_table(term, rows, next_count.cells(first, size) if survivors else min(size, 2**10))


def across_gaps(
    at: At, before: PyTree, history: Array, counts: Array, size: int, gaps: int
) -> Float[Array, " time"]:
    """The term of each count that follows a gap, with the survivors summed out; else 0.

    That count is the sum of each step's arrivals, thinned by the steps after it, and of the last
    count seen, thinned by them all. So one pass backwards over the steps convolves them.
    """
    history, counts = jnp.asarray(history), jnp.asarray(counts)
    seen, nothing = history >= 0, Scaled.from_log(jnp.where(jnp.arange(size) == 0, 0.0, LOG_ZERO))
    inside = inner_gaps(~seen)
    (times,) = jnp.nonzero(inside | jnp.roll(inside, 1), size=gaps)

    @jax.checkpoint
    def add_step(later: tuple[Scaled, Array, Array], t: Array) -> tuple[Any, Array]:
        table, survival, count = loops.either(seen[t], (nothing, 1.0, counts[t]), later)
        law: Any = next_count.law(at(t), jax.tree.map(lambda rows: rows[t], before))
        table = convolution.convolve(table, thinned.survivors_of(law.arrivals, survival, size))
        survival *= law.alpha[0]
        # A chance whose powers would underflow becomes 0, and keeps its slope.
        survival -= lax.stop_gradient(survival * (survival < jnp.finfo(survival.dtype).tiny ** 0.3))
        log = convolution.add_survivors_at(table, jnp.maximum(history[t - 1], 0), count, survival)
        opens = (t > 0) & seen[t - 1]
        return (table, survival, count), Scaled(*loops.either(opens, tuple(log), (1.0, 0.0))).log()

    def step(later: Any, t: Array) -> tuple[Any, Array]:
        return loops.cond(loops.most(t) > 0, add_step, lambda *_: (later, jnp.zeros(())), later, t)

    def all_gaps() -> Array:
        first = nothing, jnp.ones(()), jnp.zeros((), counts.dtype)
        logs = loops.scan(step, first, times, reverse=True)[1]
        ends = lax.cummin(jnp.where(seen, jnp.arange(len(seen)), len(seen) - 1), reverse=True)
        return jnp.zeros(len(seen)).at[ends[times]].add(logs)

    return loops.cond(loops.most(inside), all_gaps, lambda: jnp.zeros(len(seen)))


def each_table(function: Callable[[Any], PyTree], rows: PyTree, cells: int) -> PyTree:
    """`numerics.each`, for a function that makes a process's table.

    On a CPU the time of a batched `jnp.convolve` in float64 grows with the square of the batch, so
    there such a function is a loop.
    """
    batched = functools.partial(each, function, cells=cells)
    trace = jax.make_jaxpr(function)(jax.tree.map(lambda leaf: leaf[0], rows))
    if lax.conv_general_dilated_p.name not in tracing.operations(trace.jaxpr):
        return batched(rows)
    return lax.platform_dependent(rows, cpu=functools.partial(lax.map, function), default=batched)


def inner_gaps(missing: Any) -> Any:
    """Which of the `missing` values lie between two counts, along the last axis."""
    seen = namespace(missing).cumsum(~missing, axis=-1)
    return missing & (seen > 0) & (seen < seen[..., -1:])


def gap_steps(y: Any, process: Any = None) -> int:
    """A bound on the steps inside the gaps of any of the series `y`, for `terms`.

    If the `process` takes no gaps, they are an error.
    """
    if is_traced(y):
        y = jnp.asarray(y)
        return y.shape[-1] * bool(jnp.issubdtype(y.dtype, jnp.floating))
    missing = inner_gaps(np.isnan(np.asarray(y, float)))
    if not missing.any():
        return 0
    if process is not None and process._gap_rule is None:
        raise ValueError(no_gaps(process))
    return 1 << int((missing | np.roll(missing, 1, axis=-1)).sum(axis=-1).max()).bit_length()


def no_gaps(process: Any) -> str:
    return f"the series has missing values, and {type(process).__name__} has no state_after_gap to step over them"


def checked(process: Any, y: Any, exog: Any, size: int | None) -> tuple[Any, Any, int, int]:
    """The arguments of `log_probs` or `mle`: the series, its covariates, the size and the gaps."""
    series = checked_series(y, process.order)
    x = states.checked_exog(process, exog, len(series))
    now = states.example(process, x)
    gaps = gap_steps(y if isinstance(y, Array) else series, now)
    return checked_series(series, now.order), x, table_size(series, size, now._traced_size), gaps


def checked_series(y: Any, order: int) -> Any:
    y = jnp.asarray(y, float) if is_traced(y) else np.array(y, float)
    if y.ndim != 1 or len(y) <= order:
        raise ValueError(f"y must be one series of over {order} values; its shape is {y.shape}")
    return y


def checked_latent(latent: Any, name: str, y: Any) -> Any:
    """A hidden path, given alone or under its name in a dict."""
    latent = latent[name] if isinstance(latent, Mapping) else latent
    latent = jnp.asarray(latent, float) if is_traced(latent) else np.array(latent, float)
    if latent.shape != y.shape:
        raise ValueError(f"latent must have the shape of y, {y.shape}, not {latent.shape}")
    return latent


def table_size(y: Any, size: int | None, default: int) -> int:
    """The size given; else the power of two that holds `y`, or the default if `y` is traced."""
    if size is not None:
        return positive_integer("size", size)
    if is_traced(y):
        return default
    return 2 ** int(np.max(y, initial=15, where=np.isfinite(y))).bit_length()
