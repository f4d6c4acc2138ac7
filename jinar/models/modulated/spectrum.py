"""Spectral densities from autocovariances that fall too slowly to be summed term by term."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jinar.core.numerics import Real, namespace

_CELLS = 2**21  # frequencies times lags at a time


def of_slow_decay(autocovariance: Callable[[np.ndarray], Real], frequencies: Any) -> Real:
    """The density at frequencies that are not multiples of 2 pi, to about five digits.

    A sequence that is straight between knots K is a sum of triangles, and a triangle's density
    is Fejér's kernel, sin²(K w / 2) / sin²(w / 2). The weights are the changes of slope, which
    are summable even under long memory.
    """
    knots = _knots()
    values = autocovariance(knots)
    xp = namespace((values, frequencies))
    bends = xp.diff(xp.diff(values) / np.diff(knots * 1.0))

    def density(w: Real) -> Real:
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.sin(w[:, None] * (knots[1:-1] / 2)) ** 2 @ bends / xp.sin(w / 2) ** 2

    return _in_blocks(density, xp.asarray(frequencies), len(knots), xp) / (2 * math.pi)


def of_fast_decay(values: Real, frequencies: Any) -> Real:
    """The density of the autocovariances `values` at lags 0, 1, ..., and nothing beyond."""
    xp, lags = namespace((values, frequencies)), np.arange(1.0, len(values))

    def density(w: Real) -> Real:
        return values[0] + 2 * xp.cos(w[:, None] * lags) @ values[1:]

    return _in_blocks(density, xp.asarray(frequencies), len(values), xp) / (2 * math.pi)


@functools.cache
def _knots() -> np.ndarray:
    return np.unique(np.append(np.arange(2048), np.geomspace(2048, 1e13, 10_000).astype(np.int64)))


def _in_blocks(density: Callable[[Real], Real], w: Real, terms: int, xp: Any) -> Real:
    flat, step = w.ravel(), max(1, _CELLS // terms)
    parts = [density(flat[first : first + step]) for first in range(0, max(len(flat), 1), step)]
    return xp.concatenate(parts).reshape(w.shape)[()]
