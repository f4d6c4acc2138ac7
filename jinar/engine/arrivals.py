"""Draws from any law, by inverse CDF on a table that grows as far as the draws need."""

import numpy as np

from jinar.engine import law_tables
from jinar.innovations import Innovation

NEGLIGIBLE = 1e-17
"""Mass below the spacing of the uniform numbers, which no sampler in float64 can reach."""

_LARGEST_TABLE = 2**26
_TABLE_CELLS = 2**22
_GUIDE_BINS = 2**10


def quantiles(laws: Innovation, u: np.ndarray) -> np.ndarray:
    """Draws shaped like `u`, (laws, draws). The leaves of `laws` have a row for each law."""
    draws = np.zeros(u.shape, np.int64)
    waiting, size = np.arange(len(u)), 64
    while len(waiting):
        if size > _LARGEST_TABLE:
            raise ValueError(
                f"cannot simulate these arrivals: their probabilities do not sum to 1 within {_LARGEST_TABLE:,} "
                "counts; check the law, or count in larger units"
            )
        lanes, short = max(1, _TABLE_CELLS // size), []
        for first in range(0, len(waiting), lanes):
            rows = waiting[first : first + lanes]
            pmfs = law_tables.pmfs(law_tables.take(laws, rows), size)
            if np.isnan(pmfs).any():
                raise ValueError(
                    "cannot simulate these arrivals: some of their probabilities are NaN"
                )
            for row, pmf, cdf in zip(rows, pmfs, pmfs.cumsum(axis=1), strict=False):
                exhausted = cdf[-1] > 1 - 1e-6 and pmf[-size // 4 :].sum() < NEGLIGIBLE
                if exhausted or cdf[-1] > u[row].max():
                    # Rounding can leave the CDF short of a uniform; it gets the last real count.
                    draws[row] = _search(cdf, np.minimum(u[row], np.nextafter(cdf[-1], 0)))
                else:
                    short.append(row)
        waiting, size = np.array(short, int), size * 4
    return draws


def _search(cdf: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`searchsorted`, which a long row needs only in the few bins where the CDF has a step."""
    if len(u) < 4 * _GUIDE_BINS:
        return np.searchsorted(cdf, u, "right")
    edges = np.searchsorted(cdf, np.arange(_GUIDE_BINS + 1) / _GUIDE_BINS, "right")
    found = np.where(np.diff(edges) == 0, edges[:-1], -1).take((u * _GUIDE_BINS).astype(np.intp))
    unsure = np.flatnonzero(found < 0)
    found[unsure] = np.searchsorted(cdf, u[unsure], "right")
    return found
