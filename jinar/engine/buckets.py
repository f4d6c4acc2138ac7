"""The few shapes that the solvers are compiled for, and the limits that come with them."""

import numpy as np

LARGEST_COUNT = 30_000
LARGEST_CONVOLVED_COUNT = 1_000
"""With gaps or several lags, the work for one transition grows with the count squared."""
LARGEST_NONPARAMETRIC_COUNT = 127

SIZES = np.array([32, 128, 1024, 4096, 32768])
SUPPORT_SIZES = np.array([8, 16, 32, 64, 128])


def table_size(sizes: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The least of `sizes` that exceeds each count."""
    return sizes[np.minimum(np.searchsorted(sizes, largest, side="right"), len(sizes) - 1)]


def capacity(needed: int, least: int, factor: int = 4) -> int:
    """`least`, multiplied by `factor` until it is enough."""
    while least < needed:
        least *= factor
    return least


def padded(rows: np.ndarray, length: int, fill: float = 0) -> np.ndarray:
    shape = length, *rows.shape[1:]
    result = np.full(shape, fill, rows.dtype) if fill else np.zeros(shape, rows.dtype)
    result[: len(rows)] = rows
    return result
