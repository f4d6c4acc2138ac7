"""Draws from any law, by inverse CDF on a table that grows as far as the draws need."""

import numpy as np

from jinar.engine import buckets, law_tables
from jinar.innovations import Innovation

NEGLIGIBLE = 1e-17
"""Mass below the spacing of the uniform numbers, which no sampler in float64 can reach."""

_LARGEST_TABLE = 2**26
_TABLE_CELLS = 2**22
_MOST_LIFTED = 2**10  # rows, whose lift then rounds a uniform number by less than 1e-12
_GUIDE_BINS = 2**10


def quantiles(laws: Innovation, u: np.ndarray, cap: int | None = None) -> np.ndarray:
    """Draws shaped like `u`, (laws, draws), of at most `cap`; `laws` has a row for each law."""
    draws = np.empty(u.shape, np.int64)
    waiting, size = np.arange(len(u)), 64
    while len(waiting):
        if size > _LARGEST_TABLE:
            raise ValueError(
                f"cannot simulate these arrivals: their probabilities do not sum to 1 within {_LARGEST_TABLE:,} "
                "counts; check the law, or count in larger units"
            )
        lanes, short = int(np.clip(_TABLE_CELLS // size, 1, _MOST_LIFTED)), []
        for first in range(0, len(waiting), lanes):
            rows = waiting[first : first + lanes]
            pmfs = law_tables.pmfs(buckets.take(laws, rows), size)
            if np.isnan(pmfs).any():
                raise ValueError(
                    "cannot simulate these arrivals: some of their probabilities are NaN"
                )
            cdfs, own = pmfs.cumsum(axis=1), u if len(rows) == len(u) else u[rows]
            exhausted = (cdfs[:, -1] > 1 - 1e-6) & (pmfs[:, -size // 4 :].sum(axis=1) < NEGLIGIBLE)
            # Rounding can leave the CDF short of a uniform; it gets the last real count.
            last = np.where(exhausted, np.argmax(cdfs >= cdfs[:, -1:], axis=1), size)
            found = _search(cdfs, own)
            past = found.max(axis=1, initial=0) == size
            draws[rows] = np.minimum(found, last[:, None]) if past.any() else found
            short.append(rows[past & ~exhausted])
        waiting = np.concatenate(short) if cap is None or size < cap else waiting[:0]
        size *= 4
    return draws if cap is None else np.minimum(draws, cap)


def _search(cdfs: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`searchsorted` in each row."""
    if len(u) > 1 or u.size < 4 * _GUIDE_BINS:  # all at once, each lifted above the one before
        rows = np.arange(len(u))[:, None]
        lifted = np.fmin(cdfs, 1.5) + 2 * rows
        return np.searchsorted(lifted.ravel(), u + 2 * rows, "right") - rows * cdfs.shape[1]
    # A long row needs a search only in the few bins where the CDF has a step.
    (cdf,), (u,) = cdfs, u
    edges = np.searchsorted(cdf, np.arange(_GUIDE_BINS + 1) / _GUIDE_BINS, "right")
    found = np.where(np.diff(edges) == 0, edges[:-1], -1).take((u * _GUIDE_BINS).astype(np.intp))
    unsure = np.flatnonzero(found < 0)
    found[unsure] = np.searchsorted(cdf, u[unsure], "right")
    return found[None]
