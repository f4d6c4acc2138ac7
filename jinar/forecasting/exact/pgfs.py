"""The generating functions of many laws of one family, whose leaves have a row for each law."""

import math
from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np

from jinar.engine import buckets, law_tables
from jinar.innovations import Innovation

Pgf: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From a sorted row number for each point, and z (targets, points), to the values there."""

Way: TypeAlias = Callable[[Innovation, int], Pgf]
"""From laws, and the count at which they may be cut off."""

_BLOCK = 2**13
_POWER_CELLS = 2**22


def way_for(law: Innovation) -> Way:
    """The way that suits the family of this one law."""
    value = law.pgf(np.ones(1, complex))
    if value is None:
        return from_table
    return _in_jax if isinstance(value, jax.Array) else _in_numpy


def from_table(laws: Innovation, size: int) -> Pgf:
    table = law_tables.pmfs(laws, size)
    table = table[:, : np.flatnonzero(table.max(axis=0) > 1e-19).max(initial=0) + 1]

    def pgf(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        places = np.arange(len(rows)) - np.searchsorted(rows, np.arange(len(table)))[rows]
        by_law = np.zeros((len(table), places.max() + 1, len(z)), complex)
        by_law[rows, places] = z.T
        return _power_series(table, by_law)[rows, places].T

    return pgf


def _in_numpy(laws: Innovation, size: int) -> Pgf:
    return lambda rows, z: buckets.take(laws, rows).pgf(z)


def _in_jax(laws: Innovation, size: int) -> Pgf:
    """In blocks of one shape, since JAX compiles each operation for each shape."""

    def pgf(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        flat = buckets.take(laws, np.tile(rows, len(z))), z.ravel()
        return buckets.in_blocks(lambda both: both[0].pgf(both[1]), flat, _BLOCK).reshape(z.shape)

    return pgf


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
