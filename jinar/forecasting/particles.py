"""Missing values in a process of higher order, by a particle filter.

Their exact joint law would need a table with an axis for each missing lag.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jinar.core.numerics import LOG_ZERO
from jinar.data.arguments import substream
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.paths import Sampler
from jinar.fitting.layout import Layout
from jinar.forecasting import filtering
from jinar.process import next_count

PARTICLES = 100_000
_MOST_STATES = 2**12  # that a forecast goes on from
_SMOOTHING_ORDERS = 4  # a value is conditioned on what follows for this many orders at least


def last_counts(
    layout: Layout, panel: Panel, params: np.ndarray, seed: np.random.SeedSequence, share: int
) -> tuple[Int[np.ndarray, "states order"], Float[np.ndarray, " states"]]:
    """What a single series' last `order` counts may be, given all that was seen; and how likely.

    It gets one `share` of the particles.
    """
    y, order, count = panel.values, layout.example.order, PARTICLES // share
    complete = np.flatnonzero(np.convolve(y >= 0, np.ones(order), "valid") == order)
    last = np.tile(y[-order:].astype(np.int64), (count, 1))
    for t, draws in filtered(layout, panel, params, seed, int(complete.max(initial=0)), count):
        if t >= len(y) - order:
            last[:, t - len(y)] = draws
    states, times = np.unique(last, axis=0, return_counts=True)
    if len(states) > _MOST_STATES // share:
        states, times = np.unique(last[: _MOST_STATES // share], axis=0, return_counts=True)
    return states, times / times.sum()


def filtered(
    layout: Layout,
    panel: Panel,
    params: Float[np.ndarray, " d"],
    seed: np.random.SeedSequence,
    first: int = 0,
    count: int = PARTICLES,
) -> Iterator[tuple[int, Int[np.ndarray, " particles"]]]:
    """Yield (time, draws) for each missing value of a single series from the time `first` on.

    Draws of the last few are joint. Values missing among the first `order` have no past to go by,
    and start from the series' own frequencies.
    """
    y, x, rng = panel.values, panel.covariates(0), np.random.default_rng(seed)
    order, lags = layout.example.order, layout.example._lags
    unknown = {t: rng.choice(y[y >= 0], count) for t in range(first, first + order) if y[t] < 0}
    for t in range(first + order, len(y)):
        if y[t] < 0 or any(t - lag in unknown for lag in lags):
            states = np.zeros((count, order), np.int64)
            now = buckets.take(x, np.s_[None, t : t + 1])
            for lag in lags:
                states[:, -lag] = unknown.get(t - lag, y[t - lag])
            if y[t] < 0:
                sampler = Sampler(layout, params[None], now, 1, state=states)
                unknown[t] = sampler.draw(substream(seed, t), 0, count)[:, 0]
            else:
                chosen = _resample(_likelihoods(layout, params, now, states, int(y[t])), rng)
                unknown = {s: draws[chosen] for s, draws in unknown.items()}
        settled = all(s <= t - order for s in unknown)
        for s in [s for s in unknown if settled or s <= t - _SMOOTHING_ORDERS * order]:
            yield s, unknown.pop(s)
    yield from unknown.items()


def _likelihoods(
    layout: Layout, params: np.ndarray, x: Any, states: np.ndarray, count: int
) -> np.ndarray:
    """That of `count` after each of the `states`, up to a factor."""
    keys = np.zeros(len(states), np.int64)
    for column in states.T:
        keys = np.unique(keys * (column.max() + 1) + column, return_inverse=True)[1]
    distinct = states[np.unique(keys, return_index=True)[1]]
    size, rows = buckets.capacity(count + 1, 32, 2), np.zeros(len(distinct), int)
    cases = params[None][rows], (distinct, rows + count), buckets.take(x, (rows, 0))
    logs = filtering.each_case(_log_pmf(size), layout, cases, max(2**20 // size**2, 1))
    return np.exp(logs - max(logs.max(), LOG_ZERO))[keys]


@functools.cache
def _log_pmf(size: int) -> Callable[..., Any]:
    return lambda process, both: next_count.log_pmf(process, both[0], both[1], size)


def _resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling. A count that no particle can explain is left to say nothing."""
    if not weights.sum() > 0:
        return np.arange(len(weights))
    cumulative = np.cumsum(weights / weights.sum())
    chosen = np.searchsorted(cumulative, (rng.random() + np.arange(len(weights))) / len(weights))
    return rng.permutation(np.minimum(chosen, len(weights) - 1))
