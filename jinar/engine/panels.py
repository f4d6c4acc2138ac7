"""The scheduler behind `fit`, `compare`, `fit_many` and the bootstrap."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from jinar.data.panel import Panel
from jinar.data.transitions import has_lags
from jinar.engine import buckets, placement, scheduling, screening
from jinar.engine.batch import Shape
from jinar.engine.chunk import fit_chunk
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.kernels.survivors import WHOLE_SIZE

_CHUNK_VALUES, _DENSE_VALUES = 2**20, 2**25
_DENSE_SERIES, _FEWEST_DENSE_VALUES = 2**12, 2**22  # from which an accelerator repays compiling
_LENGTHS = 256 * 4 ** np.arange(13)
_BULK_VALUES = 2**12
_REMOTE_JOBS = 64
_LEAST_CELLS = 2**13


def sized_for(model: Model, panel: Panel) -> Model:
    """The model with, if it is nonparametric, a support that holds the panel's counts."""
    if not model.layout.nonparametric:
        return model
    largest = panel.largest.max(
        initial=0, where=panel.largest <= buckets.LARGEST_NONPARAMETRIC_COUNT
    )
    return model.with_support(int(buckets.table_size(buckets.SUPPORT_SIZES, largest)))


def fit_panel(
    model: Model,
    panel: Panel,
    *,
    penalty: np.ndarray | None = None,
    executor: Any = None,
    progress: bool = False,
    keep_trace: bool = False,
) -> Estimates:
    """Fit every series. One that cannot be fitted gets the status INVALID and a reason."""
    estimates = Estimates.invalid(len(panel), model.layout.size)
    nobs = _count_transitions(model, panel)
    problems = screening.unfit(model, panel, nobs)
    estimates.reason[list(problems)] = list(problems.values())
    if penalty is None:
        penalty = np.full(len(panel), model.penalty, float)

    usable = np.delete(np.arange(len(panel)), list(problems))
    remote = scheduling.is_remote(executor)
    chunks = list(_chunks(model, panel, usable, remote))
    take = panel.compact if remote else panel.take
    jobs = ((model, take(chosen), shape, penalty[chosen], keep_trace) for chosen, shape in chunks)
    parts = scheduling.run(_fit_placed, list(jobs) if len(chunks) == 1 else jobs, executor)
    with scheduling.progress_bar(
        len(panel) - len(problems), "series", progress and len(chunks) > 1
    ) as advance:
        for (chosen, _), part in zip(chunks, parts, strict=True):
            estimates.put(chosen, part)
            advance(len(chosen))
    estimates.nobs[:] = np.where(estimates.status == Status.INVALID, 0, nobs)
    return estimates


def _fit_placed(model: Model, panel: Panel, shape: Shape, *rest: Any) -> Estimates:
    with placement.placed(large=shape.accelerated):
        return fit_chunk(model, panel, shape, *rest)


def _repays_accelerator(model: Model, panel: Panel, series: np.ndarray) -> bool:
    """Whether these series are many, and their model is one that the dense form fits sooner.

    Its sums go as far as any series needs, where a CPU takes only what can be. That is too much work
    with large counts, several lags, gaps or a hidden state. And a series' own covariates are
    whitened on the host, which the CPU's many small chunks share out better.
    """
    if len(series) < _DENSE_SERIES or panel.lengths[series].sum() < _FEWEST_DENSE_VALUES:
        return False
    structure = model.structure
    simple = structure.law is not None and structure.n_lags < 2 and not model.layout.nonparametric
    small = structure.pointwise or panel.largest[series].max() < WHOLE_SIZE
    shared = panel.rows is None or (panel.scored is None and np.ptp(panel.rows[series]) == 0)
    whole = not panel.missing[series].any()
    return bool(simple and model.method == "newton" and small and shared and whole)


def resamples_at_once(model: Model, like: Panel, count: int) -> int:
    """How many of `count` series like this one an accelerator is to fit at once; 0 if none is."""
    if not placement.accelerates(_repays_accelerator(model, like, np.zeros(count, int))):
        return 0
    return math.ceil(count / math.ceil(count * len(like.values) / _DENSE_VALUES))


def _count_transitions(model: Model, panel: Panel) -> np.ndarray:
    if panel.scored is None and not panel.missing.any():
        return np.maximum(panel.lengths - model.lags[-1], 0)
    return panel.reduce(np.add, model.modelled(panel).astype(np.int32))


def on_common_times(models: Sequence[Model], panel: Panel) -> Panel:
    """A single series, scored only where all the models explain it from counts that were seen."""
    alike = len({model.lags for model in models}) == 1
    if alike and len({model.modelled(panel).sum() for model in models}) == 1:
        return panel
    seen = panel.values >= 0
    return dataclasses.replace(
        panel, scored=np.all([has_lags(seen, m.lags) for m in models], axis=0)
    )


def _chunks(
    model: Model, panel: Panel, usable: np.ndarray, remote: bool
) -> Iterator[tuple[np.ndarray, Shape]]:
    """Series numbers and their shape, which does not depend on how the work is shared out."""
    left = np.zeros(len(panel), bool)
    left[usable] = True
    if not remote and placement.accelerates(large=len(usable) >= _DENSE_SERIES):
        for group, shape in _groups(model, panel, usable, dense=True):
            if placement.accelerates(_repays_accelerator(model, panel, group)):
                left[group] = False
                yield from _split(model, panel, group, shape, 1, _DENSE_VALUES)
    for group, shape in _groups(model, panel, np.flatnonzero(left), dense=False):
        yield from _split(model, panel, group, shape, _jobs(shape.size, remote), _CHUNK_VALUES)


def _groups(
    model: Model, panel: Panel, series: np.ndarray, dense: bool
) -> Iterator[tuple[np.ndarray, Shape]]:
    """The `series` that share a program, in the dense form or in the CPU's."""
    sizes = _sizes(model, panel.largest[series], dense)
    lengths = _LENGTHS[np.searchsorted(_LENGTHS, panel.lengths[series])]
    lengths *= dense or not model.markov
    keys = np.log2(sizes).astype(int) + 64 * (panel.missing[series] > 0) + 128 * lengths
    for key in np.unique(keys)[::-1]:
        group, first = series[keys == key], np.argmax(keys == key)
        bulk = bool(panel.lengths[group].sum() >= _BULK_VALUES)
        yield group, Shape(int(sizes[first]), int(lengths[first]), bulk, accelerated=dense)


def _split(
    model: Model, panel: Panel, group: np.ndarray, shape: Shape, jobs: int, values: int
) -> Iterator[tuple[np.ndarray, Shape]]:
    """A group as so many `jobs`; or more, so that none has over so many `values`."""
    # The work around a chunk takes about a millisecond, so each holds several times that.
    work = min(shape.size, WHOLE_SIZE) if model.structure.pointwise else shape.size
    least = max(_LEAST_CELLS // (work * model.layout.size), 1)
    most = min(values // panel.lengths[group].mean(), values // model.layout.size**2)
    count = max(min(jobs, len(group) // least), int(-(-len(group) // max(most, 1))))
    return ((chosen, shape) for chosen in np.array_split(group, count))


def _sizes(model: Model, largest: np.ndarray, dense: bool) -> Int[np.ndarray, " series"]:
    """The size of each series' tables. There are more sizes where the work grows with the size."""
    structure = model.structure
    sizes = 2 ** np.arange(5, 16) if dense or structure.law is None else buckets.SIZES
    if structure.pointwise:
        sizes = np.append(sizes[sizes <= WHOLE_SIZE * structure.power_series], 2**31)
    return buckets.table_size(sizes, largest)


def _jobs(size: int, remote: bool) -> int:
    """Into how many chunks to cut a large group of series for the CPU."""
    if remote:
        return _REMOTE_JOBS
    if scheduling.in_parallel():
        return max(scheduling.workers() // 4, 1)
    return scheduling.workers() * int(np.clip(size // 64, 1, 4))  # large counts are uneven work
