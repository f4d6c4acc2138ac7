"""Draws from any law, by inverse CDF on a table that grows as far as the draws need."""

import operator

import jax
import numpy as np
from jax import Array

from jinar.innovations import Innovation

NEGLIGIBLE = 1e-17
"""Mass below the spacing of the uniform numbers, which no sampler in float64 can reach."""

_LARGEST_TABLE = 2**26
_TABLE_CELLS = 2**20


@jax.jit(static_argnames="size")
def _tables(laws: Innovation, size: int) -> Array:
    return jax.vmap(lambda law: law.pmf(size))(laws)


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
        lanes = 1 if len(u) == 1 else int(np.clip(_TABLE_CELLS // size, 1, 256))
        short = []
        for first in range(0, len(waiting), lanes):
            rows = waiting[first : first + lanes]
            chosen = jax.tree.map(operator.itemgetter(np.resize(rows, lanes)), laws)
            pmfs = np.asarray(_tables(chosen, size))
            if np.isnan(pmfs).any():
                raise ValueError(
                    "cannot simulate these arrivals: some of their probabilities are NaN"
                )
            for row, pmf, cdf in zip(rows, pmfs, pmfs.cumsum(axis=1), strict=False):
                exhausted = cdf[-1] > 1 - 1e-6 and pmf[-size // 4 :].sum() < NEGLIGIBLE
                if exhausted or cdf[-1] > u[row].max():
                    # Rounding can leave the CDF short of a uniform; it gets the last real count.
                    draws[row] = np.searchsorted(
                        cdf, np.minimum(u[row], np.nextafter(cdf[-1], 0)), "right"
                    )
                else:
                    short.append(row)
        waiting, size = np.array(short, int), size * 4
    return draws
