"""The one program that fits a batch of any model, called in slices short enough for Ctrl-C."""

import functools
import time
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from jinar.core import lanes
from jinar.core.compilation import SOLVER_OPTIONS, as_one_kernel
from jinar.core.lanes import Form, Progress
from jinar.core.solvers.problem import Solver
from jinar.engine import scheduling

_SECONDS = 0.5  # that a call should take
_FIRST_BUDGET, _MOST_BUDGET = 0.02, 4.0  # in estimated seconds

_budgets: dict[Any, float] = {}
"""What each program gets through in `_SECONDS`. It decides where calls end, and never a result."""


class Job(Protocol):
    """What is compiled in: a model, a method and a size of table."""

    def __hash__(self) -> int: ...

    @property
    def form(self) -> Form: ...

    @property
    def one_kernel(self) -> bool:
        """Whether its solver keeps to what `as_one_kernel` can compile."""

    def solver(self, data: Any, lane: Array) -> Solver: ...


def solve(job: Job, data: Any, costs: np.ndarray, count: int) -> Any:
    """The results of the first `count` lanes. `costs` has a guess of a step's seconds in each."""
    arrays, structure = jax.tree.flatten(data)
    shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in arrays)
    program, done, parts = (job, structure, shapes, len(costs)), 0, []

    def call(progress: Progress | None, budget: float) -> Any:
        return advance(job, data, costs, np.int32(count), progress or _blank(*program), budget)[0]

    progress = None
    while done < count:
        scheduling.stop_if_abandoned()
        budget, began = _budgets.get(program, _FIRST_BUDGET), time.perf_counter()
        if compiles := program not in _budgets:
            results, progress = scheduling.aside(call, progress, budget)
        else:
            results, progress = call(progress, budget)
        before, done = done, int(progress.finished.block_until_ready())  # which hears Ctrl-C
        if done > before:
            parts.append([np.asarray(rows)[before:done] for rows in results])
        change = 1 if compiles else _SECONDS / (time.perf_counter() - began)
        if done < count or change <= 1:
            _budgets[program] = min(budget * min(max(change, 0.25), 16.0), _MOST_BUDGET)
    return type(results)(*map(np.concatenate, zip(*parts, strict=True)))


@jax.jit(static_argnames="job", compiler_options=SOLVER_OPTIONS)
def advance(job: Job, data: Any, *rest: Any) -> tuple[Any, Any]:
    """`lanes.run`, and a by-product that only the compiler needs."""

    def run(data: Any, *rest: Any) -> Any:
        return lanes.run(functools.partial(job.solver, data), job.form, *rest)

    if job.one_kernel and not job.form.lanes:
        return as_one_kernel(run, data, *rest)
    return run(data, *rest), None


@functools.lru_cache(256)
def _blank(job: Job, structure: Any, shapes: tuple[Any, ...], count: int) -> Progress:
    def first(data: Any) -> Any:
        return jax.vmap(lambda lane: job.solver(data, lane).first, axis_name=lanes.LANES)(
            np.zeros(count, np.int32)
        )

    data = structure.unflatten(jax.ShapeDtypeStruct(*own) for own in shapes)
    state = jax.tree.map(
        lambda leaf: np.zeros(leaf.shape[0 if job.form.lanes else 1 :], leaf.dtype),
        jax.eval_shape(first, data),
    )
    return Progress(np.int32(0), np.True_, state)
