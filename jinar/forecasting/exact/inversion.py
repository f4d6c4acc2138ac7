"""Exact predictive pmfs, from their generating functions.

On the unit circle an FFT inverts a generating function. Probabilities are right to about 1e-15
in absolute terms, and smaller ones come out as 0.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from jinar.engine import buckets, law_tables, scheduling
from jinar.forecasting.exact import generating, pgfs, table_sizes
from jinar.forecasting.exact.plan import Plan
from jinar.process.next_count import is_pointwise

LEFT_OUT = 1e-11
MOST_CELLS = 2**26  # in the table of one series
WIDE_MEAN = 10_000
_MOST_WORK = 2**32  # complex products for one series
_JOB_CELLS = 2**21  # in the tables of one job
_STEP_CELLS = 2**17  # in those that one step of its recursion works on


def pmfs(plan: Plan, means: np.ndarray, total: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield (rows of the plan, their read-only pmfs (rows, horizon, size)), each row once.

    Rows whose tails are too heavy for a table of practical size are not yielded.
    """
    waiting = np.isfinite(means).all(axis=1)
    # One step of many arrivals and no survivors is read from their law.
    wide = waiting & (means[:, 0] > WIDE_MEAN) & ~plan.carries & (plan.steps == 1)
    if wide.any() and is_pointwise(buckets.take(plan.laws, (0, 0))):
        for row in np.flatnonzero(wide).tolist():
            law, waiting[row] = buckets.take(plan.laws, (row, 0)), False
            if (pmf := law_tables.wide_pmf(law, means[row, 0], MOST_CELLS)) is not None:
                yield np.array([row]), pmf[None, None]

    way = pgfs.way_for(plan.take([0]).laws_at(0))
    closed_form = way is not pgfs.from_table
    sizes = table_sizes.first(plan, means, closed_form)
    passes = plan.steps * generating.targets(plan, total).size
    # Without a closed form the work grows with the square of the size, and a power-law tail
    # would double it to no end.
    affordable = (
        _MOST_WORK / (8 * passes)
        if closed_form
        else np.minimum(math.sqrt(2 * _MOST_WORK / passes), np.maximum(4 * sizes, 2048))
    )
    largest = 2 ** np.floor(np.log2(np.minimum(affordable, MOST_CELLS / plan.horizon)))
    # A guess that only just holds the mass would let what wraps around show in the probabilities.
    allowed = np.where(
        closed_form & (sizes < largest), np.minimum(2e-16 * sizes, LEFT_OUT), LEFT_OUT
    )
    while (waiting := waiting & (sizes < 2 * largest)).any():
        sizes = np.minimum(sizes, largest)
        jobs = [
            (rows, part.take(rows), means[rows, : part.horizon], sizes[rows], allowed[rows])
            for part, chosen in _parts(plan, waiting, total)
            for rows in _chunks(part, chosen, sizes, total, closed_form)
        ]
        for groups in scheduling.run(functools.partial(_tabulate, way, total), jobs):
            for rows, pmf in groups:
                waiting[rows] = False
                yield rows, np.broadcast_to(pmf, (len(rows), plan.horizon, pmf.shape[2]))
        sizes, allowed[:] = 2 * sizes, LEFT_OUT


def _parts(plan: Plan, waiting: np.ndarray, total: bool) -> list[tuple[Plan, np.ndarray]]:
    """Plans and their rows. Where nothing survives and nothing changes, one step stands for all."""
    alike = ~plan.carries & (not plan.varying and not total)
    one_step = dataclasses.replace(plan, history=np.zeros_like(plan.history), skip=0, horizon=1)
    return [(plan, np.flatnonzero(waiting & ~alike)), (one_step, np.flatnonzero(waiting & alike))]


def _chunks(
    plan: Plan, rows: np.ndarray, sizes: np.ndarray, total: bool, closed_form: bool
) -> list[np.ndarray]:
    """The rows of each job, by rising size."""
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    cells = sizes[rows].cumsum()
    if closed_form:
        room = min(_STEP_CELLS / generating.targets(plan, total).size, _JOB_CELLS / plan.horizon)
        cuts = np.diff(cells // room)
    else:  # few series of one size, since each pays for the longest power series among them
        cuts = np.diff(cells * plan.horizon // _STEP_CELLS) + np.diff(sizes[rows])
    return np.split(rows, np.flatnonzero(cuts) + 1) if len(rows) else []


def _tabulate(
    way: pgfs.Way,
    total: bool,
    rows: np.ndarray,
    plan: Plan,
    means: np.ndarray,
    sizes: np.ndarray,
    allowed: np.ndarray,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """(Rows of one size, their pmfs), but for rows that leave out more mass than is `allowed`."""
    members = {int(size): np.flatnonzero(sizes == size) for size in np.unique(sizes)}
    circles = [
        np.tile(np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size), len(chosen))
        for size, chosen in members.items()
    ]
    series = np.arange(len(plan)).repeat(sizes.astype(int) // 2 + 1)
    values = generating.at(plan, series, np.concatenate(circles), total, way, max(members))
    groups = []
    for (size, chosen), circle in zip(members.items(), circles, strict=True):
        part, values = np.split(values, [len(circle)], axis=1)
        pmf = np.empty((len(chosen), plan.horizon, size))
        np.fft.irfft(part.reshape(plan.horizon, len(chosen), -1).swapaxes(0, 1), size, out=pmf)
        complete = _left_out(pmf, means[chosen]) < allowed[chosen]
        if complete.any():
            groups.append(
                (rows[chosen[complete]], _cleaned(pmf if complete.all() else pmf[complete]))
            )
    return groups


def _left_out(pmf: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Mass beyond the table wraps around, and lowers the mean by at least `size` times itself."""
    size = pmf.shape[2]
    wrapped = np.abs(means - np.einsum("shk,k->sh", pmf, np.arange(size, dtype=float))) / size
    return np.max(wrapped + np.abs(1 - pmf.sum(axis=2)), axis=1)


def _cleaned(pmf: np.ndarray) -> np.ndarray:
    """Without the noise of rounding; in place."""
    pmf[pmf < np.maximum(-2 * pmf.min(axis=2, keepdims=True), 2e-16)] = 0.0
    return np.minimum(pmf, 1.0, out=pmf)
