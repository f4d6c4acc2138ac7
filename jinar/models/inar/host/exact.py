"""Exact predictive pmfs, from their generating functions.

An INAR process with independent thinnings is a branching process with immigration. Let
phi[t](z) be the generating function of what one unit at time t adds to the target:

    phi[t] = z^(1 if y[t] is in the target) · product over lags of (1 - alpha + alpha phi[t + lag]).

The target's generating function is the product of pgf_t(phi[t]) over the coming arrivals, and
of the like factors for the units already seen. On the unit circle an FFT inverts it. This
covers every order, running totals and covariates. Probabilities are right to about 1e-15 in
absolute terms, and smaller ones come out as 0.
"""

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jinar.engine import law_tables, scheduling
from jinar.innovations import Innovation
from jinar.models.inar.host.plan import Plan

LEFT_OUT = 1e-11
MOST_CELLS = 2**26  # in the table of one series
_MOST_WORK = 2**32  # complex products for one series
_JOB_CELLS = 2**17
_POWER_CELLS = 2**22


def pmfs(plan: Plan, means: np.ndarray, total: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield (rows of the plan, their pmfs (rows, horizon, size)), each row once.

    Rows whose tails are too heavy for a table of practical size are not yielded.
    """
    sizes, waiting = _first_sizes(plan, means), np.isfinite(means).all(axis=1)
    closed_form = plan.take([0]).laws_at(0).pgf(np.ones(1, complex)) is not None
    # Without a closed form the work grows with the square of the size, and a power-law tail
    # would double it to no end.
    largest = np.minimum(
        np.inf if closed_form else np.maximum(4 * sizes, 2048), MOST_CELLS / plan.horizon
    )
    passes = plan.steps * (1 if _one_pass(plan, total) else plan.horizon)
    while True:
        work = sizes * passes * (8 if closed_form else sizes / 2)
        waiting &= (sizes <= largest) & (work <= _MOST_WORK)
        jobs = []
        for size in np.unique(sizes[waiting]).astype(int).tolist():
            rows, lanes = (
                np.flatnonzero(waiting & (sizes == size)),
                max(1, _JOB_CELLS // (size * plan.horizon)),
            )
            jobs += [(rows[first : first + lanes], size) for first in range(0, len(rows), lanes)]
        if not jobs:
            return
        tables = scheduling.run(_invert, [(plan.take(rows), size, total) for rows, size in jobs])
        for (rows, size), pmf in zip(jobs, tables, strict=True):
            # Mass beyond the table wraps around, and lowers the mean by at least `size` times itself.
            wrapped = np.abs(means[rows] - pmf @ np.arange(size)) / size
            complete = np.max(wrapped + np.abs(1 - pmf.sum(axis=2)), axis=1) < LEFT_OUT
            waiting[rows[complete]] = False
            sizes[rows] *= 2
            if complete.any():
                pmf = pmf[complete]
                pmf[pmf < np.maximum(-2 * pmf.min(axis=2, keepdims=True), 2e-16)] = 0.0
                yield rows[complete], np.minimum(pmf, 1.0, out=pmf)


def _first_sizes(plan: Plan, means: np.ndarray) -> np.ndarray:
    mean, variance = plan.arrival_moments
    with np.errstate(invalid="ignore"):
        ratio = np.nan_to_num(variance / (mean + 1e-9), posinf=1.0)
    dispersion = np.clip(ratio.max(axis=1), 1.0, 1e3)
    highest = np.nan_to_num(means.max(axis=1), posinf=0.0)
    reach = highest + 6.5 * np.sqrt(highest * dispersion) + 20 * dispersion - 12
    return 2 ** np.ceil(np.log2(np.maximum(reach, 16)))


def _one_pass(plan: Plan, total: bool) -> bool:
    """Whether each horizon's recursion is the start of the next one's."""
    return not plan.varying and not (total and plan.skip)


def _invert(plan: Plan, size: int, total: bool) -> np.ndarray:
    """Arrays here are (series, targets, points on the half circle)."""
    z, one_pass = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size), _one_pass(plan, total)
    targets = np.arange(plan.steps - 1 if one_pass else plan.skip, plan.steps)[:, None]
    coming: list[Any] = [1.0] * plan.lags[-1]  # phi at the steps after the current one
    arrived, results = np.ones((len(plan), 1, 1)), []

    def offspring(step: int, before: int) -> Any:
        """Of a unit `before` steps ahead of the first entry of `coming`, which is at `step`."""
        factors = (
            1 - plan.alpha_at(step + lag - before)[:, k, None, None] * (1 - coming[lag - before])
            for k, lag in enumerate(plan.lags)
            if lag >= before
        )
        return functools.reduce(operator.mul, factors)

    for step in reversed(range(plan.steps)):
        counted = (step <= targets) & (step >= plan.skip) if total else step == targets
        phi = np.where(counted, z, 1.0) * offspring(step + 1, 1)
        arrived = arrived * _pgf(plan.laws_at(step), phi, size)
        coming = [phi, *coming[:-1]]
        if step < plan.horizon if one_pass else step == 0:
            seen = (
                offspring(step, ago) ** plan.history[:, -ago, None, None]
                for ago in range(1, len(coming) + 1)
            )
            results.append(functools.reduce(operator.mul, seen, arrived))
    return np.fft.irfft(np.concatenate(results, axis=1), size)


def _pgf(laws: Innovation, z: np.ndarray, size: int) -> np.ndarray:
    closed_form = jax.tree.map(lambda leaf: leaf[:, None, None], laws).pgf(z)
    if closed_form is not None:
        return np.asarray(closed_form)
    table = law_tables.pmfs(laws, size)
    return _power_series(
        table[:, : np.flatnonzero(table.max(axis=0) > 1e-19).max(initial=0) + 1], z
    )


def _power_series(coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each series' polynomial at its points: Horner's rule over blocks that a matrix product sums."""
    series, terms = coefficients.shape
    width = min(math.isqrt(terms), max(1, _POWER_CELLS // z.size))
    blocks = np.pad(coefficients, ((0, 0), (0, -terms % width))).reshape(series, -1, width)
    points = z.reshape(series, -1)
    powers = np.ones((series, width, points.shape[1]), complex)
    for k in range(1, width):
        np.multiply(powers[:, k - 1], points, out=powers[:, k])
    stride, value = powers[:, -1] * points, np.zeros_like(points)
    for first in reversed(range(0, blocks.shape[1], width)):
        sums = (blocks[:, first : first + width] @ powers.view(float)).view(complex)
        for block in reversed(range(sums.shape[1])):
            value *= stride
            value += sums[:, block]
    return value.reshape(z.shape)
