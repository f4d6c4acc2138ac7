"""The scheduler behind `fit`, `compare`, `fit_many` and the bootstrap."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Int

from jinar.core.compilation import on_accelerator
from jinar.data.panel import Panel
from jinar.data.transitions import has_lags
from jinar.engine import buckets, scheduling, screening
from jinar.engine.batch import Shape
from jinar.engine.chunk import fit_chunk, fit_on_device
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.kernels.survivors import WHOLE_SIZE

_CHUNK_VALUES, _DENSE_VALUES = 2**20, 2**24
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
    parts = scheduling.run(fit_chunk, list(jobs) if len(chunks) == 1 else jobs, executor)
    with scheduling.progress_bar(
        len(panel) - len(problems), "series", progress and len(chunks) > 1
    ) as advance:
        for (chosen, _), part in zip(chunks, parts, strict=True):
            estimates.put(chosen, part)
            advance(len(chosen))
    estimates.nobs[:] = np.where(estimates.status == Status.INVALID, 0, nobs)
    return estimates


def fit_resamples(
    model: Model, like: Panel, counts: Int[Array, "resamples n"], penalty: float
) -> Estimates | None:
    """On an accelerator, the fits of resamples that were drawn there; the counts stay there.

    They have the gaps and the covariates of the single series `like`. The result is None if they
    must go through `fit_panel`, which screens them and knows every method.
    """
    largest = np.asarray(counts.max(axis=1))
    usual = model.method == "newton" and not model.layout.nonparametric
    if not usual or largest.max() > screening.limit_of(model).largest:
        return None
    shape = Shape(
        int(_sizes(model, largest, True).max()), int(_lengths(model, like, True)[0]), True
    )
    estimates = fit_on_device(model, like, counts, largest, shape, penalty)
    estimates.nobs[:] = np.where(
        estimates.status == Status.INVALID, 0, _count_transitions(model, like)
    )
    return estimates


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
    dense = on_accelerator() and not remote
    sizes = _sizes(model, panel.largest[usable], dense)
    lengths = _lengths(model, panel, dense)[usable]
    # On an accelerator, one call is worth more than a lean one.
    gaps = (panel.missing[usable] > 0) & (not dense)
    keys = np.log2(sizes).astype(int) + 64 * gaps + 128 * lengths
    for key in np.unique(keys)[::-1]:
        group, first = usable[keys == key], np.argmax(keys == key)
        size, values = int(sizes[first]), _DENSE_VALUES if dense else _CHUNK_VALUES
        # The work around a chunk takes about a millisecond, so each holds several times that.
        work = min(size, WHOLE_SIZE) if model.structure.pointwise else size
        least = max(_LEAST_CELLS // (work * model.layout.size), 1)
        most = min(values // panel.lengths[group].mean(), values // model.layout.size**2)
        count = max(
            min(_jobs(size, remote), len(group) // least), int(-(-len(group) // max(most, 1)))
        )
        bulk = bool(panel.lengths[group].sum() >= _BULK_VALUES)
        for chosen in np.array_split(group, count):
            yield chosen, Shape(size, int(lengths[first]), bulk)


def _sizes(model: Model, largest: np.ndarray, dense: bool) -> Int[np.ndarray, " series"]:
    """The size of each series' tables. There are more sizes where the work grows with the size."""
    structure = model.structure
    sizes = 2 ** np.arange(5, 16) if dense or structure.law is None else buckets.SIZES
    if structure.pointwise:
        sizes = np.append(sizes[sizes <= WHOLE_SIZE * structure.power_series], 2**31)
    chosen = buckets.table_size(sizes, largest)
    if dense and (small := chosen <= WHOLE_SIZE).any():
        chosen[small] = chosen[small].max()
    return chosen


def _lengths(model: Model, panel: Panel, dense: bool) -> Int[np.ndarray, " series"]:
    """`Shape.length` for each series."""
    if model.markov and not on_accelerator():
        return np.zeros(len(panel), int)
    lengths = 256 * 4 ** np.arange(13)
    chosen = lengths[np.searchsorted(lengths, panel.lengths)]
    if dense:  # there, padding is work
        for length in np.unique(chosen):
            alike = chosen == length
            chosen[alike] = buckets.rounded_up(int(panel.lengths[alike].max()), 32)
    return chosen


def _jobs(size: int, remote: bool) -> int:
    """Into how many chunks to cut a large group of series."""
    if remote:
        return _REMOTE_JOBS
    if scheduling.in_parallel():
        return max(scheduling.workers() // 4, 1)
    if on_accelerator():
        return len(jax.local_devices())
    return scheduling.workers() * int(np.clip(size // 64, 1, 4))  # large counts are uneven work
