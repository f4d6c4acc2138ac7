"""Paths of counts, each from parameters of its own."""

from collections.abc import Mapping

import numpy as np

from jinar.data.panel import Panel
from jinar.engine import arrivals, streams
from jinar.engine.paths import cap_for, first_values
from jinar.engine.scheduling import own_settings
from jinar.models.inar.kernels.draws import SIZES, add_survivors
from jinar.models.inar.solver.layout import InarLayout

_CELLS = 2**20


def of_series(
    layout: InarLayout,
    panel: Panel,
    series: int,
    params: np.ndarray,
    stream: np.random.Generator,
    varying: Mapping[str, np.ndarray] | None = None,
    first: np.ndarray | None = None,
) -> np.ndarray:
    """Replicates (draws, n) of a series from its own first values, or from `first`.

    `params` is (draws, d), and the values (draws, n, ...) in `varying` stand in for theirs.
    """
    y, order = panel.counts(series), layout.lags[-1]
    history = np.tile(first_values(y, order), (len(params), 1)) if first is None else first
    x = {name: columns[order:] for name, columns in panel.covariates(series).items()}
    cap = cap_for(panel, SIZES[-1])
    parts, lanes = [], max(1, 4 * _CELLS // len(y))
    for rows in (slice(k, k + lanes) for k in range(0, len(params), lanes)):
        values = layout.values(params[rows, None, :], x)
        values |= {name: own[rows, order:] for name, own in (varying or {}).items()}
        parts.append(onwards(layout, values, history[rows], len(y) - order, stream, cap))
    return np.column_stack([history, np.concatenate(parts)])


@own_settings()
def onwards(
    layout: InarLayout,
    values: Mapping[str, np.ndarray],
    history: np.ndarray,
    steps: int,
    stream: np.random.Generator,
    cap: int | None = None,
) -> np.ndarray:
    """The counts (paths, steps) after `history`; each of `values` is (paths, steps or 1, ...)."""
    (paths, order), lags = history.shape, layout.lags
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
        y[:, order:] = arrivals.quantiles(layout.law(flat), u, cap).reshape(paths, steps)
    alpha = np.broadcast_to(values["alpha"], (paths, steps, len(lags)))
    lanes, length = streams.batch_shape(order + steps)
    for first in range(0, paths, lanes):
        own = y[first : first + lanes]
        block, shares = np.zeros((lanes, length), np.int64), np.zeros((lanes, length, len(lags)))
        block[: len(own), : order + steps] = own
        shares[: len(own), order : order + steps] = alpha[first : first + lanes]
        u, used = stream.random(shares.shape), (np.int32(len(own)), np.int32(order + steps))
        drawn, _ = add_survivors(lags, False, shares, block, u, *used)
        own[:] = np.asarray(drawn)[: len(own), : order + steps]
    return y[:, order:]
