"""The one program that fits a batch of any model, called in slices short enough for Ctrl-C."""

import functools
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jinar.core.compilation import as_one_kernel, solver_jit
from jinar.core.numerics import AnyArray, entry
from jinar.engine import placement, scheduling
from jinar.engine.batch import Dense, Packed
from jinar.fitting import driver
from jinar.fitting.driver import Progress
from jinar.fitting.estimators import solver_for
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.rows import Form
from jinar.fitting.solvers.problem import Solver
from jinar.fitting.task import Settings, Task

_SECONDS = 0.5  # that a call should take
_FIRST_BUDGET, _MOST_BUDGET = 0.02, 4.0  # in estimated seconds

_budgets: dict[Any, float] = {}
"""What each program gets through in `_SECONDS`. It decides where calls end, and never a result."""


class Data(NamedTuple):
    """What a call of the program gets."""

    settings: Settings
    tasks: Task  # with a row for each series
    counts: Packed | Dense


class Job(NamedTuple):
    """What is compiled in."""

    layout: Layout
    form: Form
    method: str
    trace_size: int

    def solver(self, data: Data, number: Int[AnyArray, ""]) -> Solver:
        settings, tasks, counts = data
        task = jax.tree.map(lambda rows: entry(rows, number), tasks)
        series = counts.series(self.layout, self.form, number)
        likelihood = Likelihood(self.layout, self.form, series, task)
        return solver_for(likelihood, settings, self.method, self.trace_size)


def solve(job: Job, data: Data, costs: Float[np.ndarray, " series"], count: int) -> Any:
    """The results of the first `count` series. `costs` has a guess of a step's seconds for each."""
    arrays, structure = jax.tree.flatten(data)
    shapes = tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in arrays)
    program, done, parts = (job, structure, shapes, len(costs)), 0, []

    if job.form.dense:  # or each call would copy them
        data = jax.device_put(data)

    def call(progress: Progress | None, budget: float) -> Any:
        return advance(job, data, costs, np.int32(count), progress or _blank(*program), budget)[0]

    progress = None
    while done < count:
        scheduling.stop_if_abandoned()
        with placement.queued():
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


def _advance(job: Job, data: Data, *rest: Any) -> tuple[Any, Any]:
    """The driver's results, and a by-product that only the compiler needs."""

    def run(data: Data, *rest: Any) -> Any:
        solver_of = functools.partial(job.solver, data)
        if job.form.dense:
            return driver.side_by_side(solver_of, *rest, width=job.form.width)
        return driver.in_turn(solver_of, *rest)

    return as_one_kernel(run, data, *rest)


advance = solver_jit(_advance, "job")


@functools.lru_cache(256)
def _blank(job: Job, structure: Any, shapes: tuple[Any, ...], count: int) -> Progress:
    data = structure.unflatten(jax.ShapeDtypeStruct(*shape) for shape in shapes)
    first = jax.eval_shape(lambda data: job.solver(data, np.int32(0)).first, data)
    leading = (count,) * job.form.dense
    state = jax.tree.map(lambda leaf: np.zeros(leading + leaf.shape, leaf.dtype), first)
    return Progress(np.int32(0), np.True_, state)
