"""The process in force at each time, and its states along a series.

Nothing here assumes that a count is a scalar, but for the test of whether it is missing.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, PyTree

from jinar.core import loops
from jinar.core.numerics import AnyArray, entry, is_traced

At: TypeAlias = Callable[[Any], Any]
"""From a time to the process in force then."""

MISSING = -1
TIME, EXOG = "at_t", "at_x"
"""The names of the arguments of `Process.at`, among values that vary in time."""


def in_force(process: Any, values: Mapping[str, Array], t: Any = 0) -> Any:
    """The process with some parameters replaced by `values`, and then through its `at`."""
    if parameters := {name: v for name, v in values.items() if name not in (TIME, EXOG)}:
        process = process._replace(**parameters)
    if process._defines("at"):
        name, t = type(process).__name__, values[TIME][0] if TIME in values else t
        try:
            process = process.at(jnp.asarray(t).astype(int), jnp.asarray(values.get(EXOG, ())))
        except (TypeError, ValueError, IndexError) as error:
            cause = _at_fails(name, len(values.get(EXOG, ())))
            raise ValueError(f"{cause}: {error}") from error
        if not hasattr(process, "_working"):
            raise TypeError(f"{name}.at must return a process, not {process!r:.80}")
    return process._working()


def in_time(process: Any, varying: Mapping[str, AnyArray]) -> At:
    """The process at each time, where `varying` has a row for each; the last serves beyond."""
    return lambda t: in_force(process, {k: entry(rows, t) for k, rows in varying.items()}, t)


def reads_time(process: Any) -> bool:
    """Whether it is a process with an `at` of its own."""
    return hasattr(process, "_defines") and process._defines("at")


def example(process: Any, varying: Mapping[str, Any]) -> Any:
    """The process in force, to ask what no time changes. Its parameters may be only shapes."""
    if reads_time(process):
        return jax.eval_shape(lambda *given: in_time(*given)(0), process, varying)
    if not hasattr(process, "at"):  # a process with a hidden path
        return process
    return jax.eval_shape(lambda process: process._working(), process)


def checked_exog(process: Any, exog: Any, n: int) -> dict[str, Any]:
    """What `in_time` takes, from the argument `exog` for n values."""
    if exog is None:
        check_indices(process, 0)
        return {}
    if not reads_time(process):
        raise ValueError(
            f"{type(process).__name__} has no method at(t, x), so it cannot read exog; "
            "jinar.fit estimates the effect of exog on mu"
        )
    x = jnp.asarray(exog, float) if is_traced(exog) else np.array(exog, float)
    if x.ndim not in (1, 2) or len(x) != n:
        raise ValueError(f"exog must have a row for each of the {n} values; its shape is {x.shape}")
    if not is_traced(x) and not np.isfinite(x).all():
        row = np.argmin(np.isfinite(x).reshape(n, -1).all(axis=1))
        raise ValueError(f"exog is missing or infinite in row {row}; it is needed at every step")
    check_indices(process, x.size // n)
    return {EXOG: x.reshape(n, -1)}


def check_indices(process: Any, covariates: int) -> None:
    """Refuse a process that reads past its row of covariates, or past the default state."""
    if hasattr(process, "at") and not process._batch_shape:
        _on_numpy_arrays.eval_shape(process, covariates)


@jax.jit(static_argnames="covariates")
def _on_numpy_arrays(process: Any, covariates: int) -> None:
    """JAX would clamp such an index, where NumPy raises."""
    name = type(process).__name__
    if reads_time(process):
        with _blamed(_at_fails(name, covariates), IndexError):
            process.at(jnp.zeros((), int), np.ones(covariates))
    elif (process := process._working())._markov and process._defines("next_law"):
        cause = f"{name}.next_law fails on its state, a vector of the last {process.order} count(s)"
        with _blamed(cause, IndexError, ValueError):
            process.next_law(np.ones(process.order, int))


@contextlib.contextmanager
def _blamed(cause: str, *kinds: type[Exception]) -> Iterator[None]:
    """Other errors may come from the made-up arrays, and are left for real use to raise."""
    try:
        yield
    except kinds as error:
        raise ValueError(f"{cause}: {error}") from error
    except (TypeError, ValueError, AttributeError):
        pass


def _at_fails(name: str, covariates: int) -> str:
    given = f"a row of {covariates} covariates" if covariates else "no exog"
    return f"{name}.at fails with {given}"


def first_state(process: Any, count: Int[Array, ""], size: int | None = None) -> PyTree:
    """The process's first state, in the types that later states need: a count may turn into a mean.

    Here and below, `size` exceeds every count, for a state that holds a table of counts.
    """
    sized = size is not None and process._defines("_first_state")
    state = process._first_state(count, size) if sized else process.first_state(count)
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
    steps = {"next_state": lambda state: process.next_state(state, count)}
    if process._defines("state_after_gap"):
        steps["state_after_gap"] = process.state_after_gap
    while True:
        types = [leaf.dtype for leaf in jax.tree.leaves(state)]
        for name, step in steps.items():
            later = jax.eval_shape(step, state)
            before, after = (jax.tree.map(lambda s: str(s.shape), tree) for tree in (state, later))
            if before != after:
                raise ValueError(
                    f"{type(process).__name__}.{name} must keep the shapes of the state, {before}, but gives {after}"
                )
            state = jax.tree.map(lambda a, b: a.astype(jnp.result_type(a, b)), state, later)
        if types == [leaf.dtype for leaf in jax.tree.leaves(state)]:
            return state


def next_state(process: Any, state: PyTree, count: Int[Array, ""], gaps: bool = True) -> PyTree:
    """The state after a count, which may be MISSING if there can be `gaps`."""
    following = process.next_state(state, jnp.maximum(count, 0))
    if gaps and process._defines("state_after_gap"):
        following = loops.either(count < 0, process.state_after_gap(state), following)
    return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), following, state)


def states(at: At, counts: Int[Array, " time"], size: int | None = None) -> PyTree:
    """The state before each count, along a first axis; the first count has the second's."""

    def step(state: PyTree, t: Array) -> tuple[PyTree, PyTree]:
        return after(at, state, counts, t, size), state

    first = first_state(at(1), jnp.maximum(counts[0], 0).astype(int), size)
    stacked = loops.scan(step, first, jnp.arange(1, len(counts)))[1]
    return jax.tree.map(lambda rows: jnp.concatenate([rows[:1], rows]), stacked)


def last_state(at: At, counts: Int[Array, " time"], n: Any, size: int | None = None) -> PyTree:
    """The state after counts[:n]."""

    def step(t: Array, state: PyTree) -> PyTree:
        return loops.either(t < n, after(at, state, counts, t, size), state)

    return loops.fori_loop(1, len(counts), step, first_state(at(1), counts[0].astype(int), size))


def after(
    at: At, state: PyTree, counts: Array, t: Array, size: int | None, gaps: bool = True
) -> PyTree:
    """The state after counts[t], from the one before it."""
    process, count = at(t + 1), entry(counts, t).astype(int)
    if not (gaps and process._defines("_first_state")):
        return next_state(process, state, count, gaps)
    # A count that only restarts the state is not taken in, as that could be impossible.
    afresh = (entry(counts, t - 1) < 0) | (count < 0)
    return loops.either(
        afresh,
        first_state(process, jnp.maximum(count, 0), size),
        next_state(process, state, jnp.where(afresh, 0, count)),
    )
