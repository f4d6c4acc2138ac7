"""Paths of counts, each from parameters of its own."""

from collections.abc import Mapping

import jax
import numpy as np
from jax import Array

from jinar.core.layout import Layout
from jinar.data.panel import Panel
from jinar.engine import arrivals, buckets, law_tables
from jinar.innovations import Innovation

_CELLS = 2**20


def cap_for(panel: Panel) -> int:
    """The most arrivals in one step of a replicate. A prior's far tail would exhaust any table."""
    return buckets.capacity(16 * int(panel.largest.max()), 2048)


def of_series(
    layout: Layout,
    panel: Panel,
    series: int,
    params: np.ndarray,
    stream: np.random.Generator,
    alpha: np.ndarray | None = None,
    first: np.ndarray | None = None,
) -> np.ndarray:
    """Replicates (draws, n) of a series from its own first values, or from `first`.

    `params` is (draws, d), and `alpha` (draws, n) stands in for theirs.
    """
    y, order = panel.counts(series), layout.lags[-1]
    start = np.where(y[:order] < 0, int(np.median(y[y >= 0])), y[:order])
    history = np.tile(start, (len(params), 1)) if first is None else first
    x = {name: columns[order:] for name, columns in panel.covariates(series).items()}
    parts, lanes = [], max(1, 4 * _CELLS // len(y))
    for rows in (slice(k, k + lanes) for k in range(0, len(params), lanes)):
        values = layout.values(params[rows, None, :], x)
        if alpha is not None:
            values["alpha"] = alpha[rows, order:, None]
        parts.append(onwards(layout, values, history[rows], len(y) - order, stream, cap_for(panel)))
    return np.column_stack([history, np.concatenate(parts)])


def onwards(
    layout: Layout,
    values: Mapping[str, np.ndarray],
    history: np.ndarray,
    steps: int,
    stream: np.random.Generator,
    cap: int | None = None,
) -> np.ndarray:
    """The counts (paths, steps) after `history`; each of `values` is (paths, steps or 1, ...)."""
    (paths, order), lags = history.shape, np.array(layout.lags)
    times = max(values[slot.name].shape[1] for slot in layout.slots[1:])
    flat = {
        slot.name: np.broadcast_to(values[slot.name], (paths, times, *slot.shape)).reshape(
            -1, *slot.shape
        )
        for slot in layout.slots[1:]
    }
    y = np.column_stack([history, np.zeros((paths, steps), np.int64)])
    if steps:
        u = stream.random((paths * times, steps // times))
        y[:, order:] = _quantiles(layout.law(flat), u, cap).reshape(paths, steps)
    alpha = np.broadcast_to(values["alpha"], (paths, steps, len(lags)))
    for t in range(steps):
        y[:, order + t] += stream.binomial(y[:, order + t - lags], alpha[:, t]).sum(axis=1)
    return y[:, order:]


def _quantiles(laws: Innovation, u: np.ndarray, cap: int | None) -> np.ndarray:
    """As `arrivals.quantiles`, but quick for a million laws, and with nothing above `cap`."""
    draws, waiting, size = np.zeros(u.shape, np.int64), np.arange(len(u)), 32
    while len(waiting) and size <= (cap or 512):
        lanes = max(1, _CELLS // 8 // size)
        for rows in (waiting[k : k + lanes] for k in range(0, len(waiting), lanes)):
            own = law_tables.take(laws, np.resize(rows, lanes))
            draws[rows] = _search(np.asarray(_pmfs(own, size))[: len(rows)].cumsum(axis=1), u[rows])
        waiting, size = waiting[(draws[waiting] == size).any(axis=1)], 4 * size
    if len(waiting) and cap is None:
        draws[waiting] = arrivals.quantiles(law_tables.take(laws, waiting), u[waiting])
    return draws


def _search(cdfs: np.ndarray, u: np.ndarray) -> np.ndarray:
    """In all rows at once, after lifting each above the one before."""
    rows = np.arange(len(u))[:, None]
    lifted = np.fmin(cdfs, 1.5) + 2 * rows
    return np.searchsorted(lifted.ravel(), u + 2 * rows, side="right") - rows * cdfs.shape[1]


@jax.jit(static_argnames="size")
def _pmfs(laws: Innovation, size: int) -> Array:
    return jax.vmap(lambda law: law.pmf(size))(laws)
