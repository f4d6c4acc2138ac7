"""Missing values in a process of higher order, by a particle filter.

Their exact joint law would need a table with an axis for each missing lag.
"""

from collections.abc import Iterator

import jax
import numpy as np

from jinar.core.numerics import LOG_ZERO
from jinar.engine import arrivals, buckets
from jinar.models.inar.host.plan import Plan
from jinar.models.inar.kernels import row_terms
from jinar.models.inar.kernels.draws import thin_each

PARTICLES = 100_000
_SIMULATED_VALUES = 10**8
_SMOOTHING_ORDERS = 4  # a value is conditioned on what follows for this many orders at least


def affordable_paths(steps: int) -> int:
    """How many paths of this length a simulated forecast draws."""
    return min(PARTICLES, _SIMULATED_VALUES // steps)


def filtered(
    plan: Plan, y: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (time, draws) for each missing value of `y`; draws of the last few are joint.

    The plan has one series, and a step for each time. Values missing among the first `order`
    have no past to go by, and start from the series' own frequencies.
    """
    order, lags = plan.lags[-1], plan.lags
    unknown = {t: rng.choice(y[y >= 0], PARTICLES) for t in np.flatnonzero(y[:order] < 0).tolist()}
    for t in range(order, len(y)):
        if y[t] < 0 or any(t - lag in unknown for lag in lags):
            lagged = np.column_stack(
                [unknown.get(t - lag, np.full(PARTICLES, y[t - lag])) for lag in lags]
            )
            if y[t] < 0:
                arrived = arrivals.quantiles(plan.laws_at(t), rng.random((1, PARTICLES)))[0]
                kept = thin_each(rng.random(lagged.shape), lagged, plan.alpha_at(t))
                unknown[t] = arrived + np.asarray(kept).sum(axis=1)
            else:
                chosen = _resample(_likelihoods(plan, t, lagged, int(y[t])), rng)
                unknown = {s: draws[chosen] for s, draws in unknown.items()}
        settled = all(s <= t - order for s in unknown)
        for s in [s for s in unknown if settled or s <= t - _SMOOTHING_ORDERS * order]:
            yield s, unknown.pop(s)
    yield from unknown.items()


def _likelihoods(plan: Plan, t: int, lagged: np.ndarray, current: int) -> np.ndarray:
    bounds = lagged.max(axis=0) + 1
    keys = np.zeros(len(lagged), np.int64)
    for column, bound in zip(lagged.T, bounds, strict=True):
        keys = np.unique(keys * bound + column, return_inverse=True)[1]
    states = lagged[np.unique(keys, return_index=True)[1]]
    length = buckets.capacity(len(states), 64)
    rows = row_terms.Direct(
        np.zeros(length, int), buckets.padded(states, length), np.full(length, current)
    )
    size = buckets.capacity(max(int(bounds.max()), current + 1), 32, 2)
    logs = np.asarray(_direct(plan.alpha_at(t), plan.laws_at(t), rows, size))[: len(states)]
    return np.exp(logs - max(logs.max(), LOG_ZERO))[keys]


_direct = jax.jit(row_terms.direct, static_argnames="size")


def _resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling. A count that no particle can explain is left to say nothing."""
    if not weights.sum() > 0:
        return np.arange(len(weights))
    cumulative = np.cumsum(weights / weights.sum())
    chosen = np.searchsorted(cumulative, (rng.random() + np.arange(len(weights))) / len(weights))
    return rng.permutation(np.minimum(chosen, len(weights) - 1))
