"""The law of the next count: a binomial number of survivors, plus arrivals."""

from typing import Any

import numpy as np
from scipy import stats

from jinar.core.layout import Layout
from jinar.engine import law_tables
from jinar.engine.scheduling import float64
from jinar.inference.long_memory.cells import Cells
from jinar.innovations import laws
from jinar.models.inar.solver.matching import match_moments
from jinar.models.modulated.pairwise import is_poisson

_MOST_CELLS = 2**26


@float64
def arrival_pmfs(innovation: Any, cells: Cells) -> np.ndarray:
    """For each series, the law of this family that matches the counts after its zeros."""
    template, arrived = laws.resolve(innovation)[1], cells.where(cells.previous == 0)
    layout, j = Layout.of(template, (1,), {}), arrived.current
    if layout.nonparametric:
        pmfs = np.zeros((cells.count, j.max() + 1))
        pmfs[arrived.series, j] = arrived.times
        return pmfs / pmfs.sum(axis=1, keepdims=True)

    mean = arrived.average(j, j >= 0)
    values = np.column_stack([np.zeros(cells.count), mean])
    if not is_poisson(layout):
        central = [arrived.average((j - mean[arrived.series]) ** k, j >= 0) for k in (2, 3)]
        given, held = np.full(layout.size - 1, np.nan), np.zeros(layout.size, bool)
        thetas = [
            np.append(0.0, match_moments(layout, template, target, given, held[1:])[0])
            for target in np.column_stack([mean, *central])
        ]
        with np.errstate(divide="ignore"):
            values = layout.natural(np.array(thetas), held)
    size = 32
    while size * cells.count <= _MOST_CELLS:
        pmfs = law_tables.pmfs(layout.law(layout.values(values, {})), size)
        total = pmfs.sum(axis=1)
        if (total > 1 - 1e-8).all() and pmfs[:, -size // 4 :].sum(axis=1).max() < 1e-12:
            return pmfs
        size *= 4
    raise ValueError("the arrivals reach too far to tabulate; try a law with a lighter tail")


def next_count(last: np.ndarray, alpha: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """A pmf for each entry of `last`; `arrivals` has one row, or one for each."""
    width = int(last.max()) + 1
    if len(last) * (width + arrivals.shape[1]) > _MOST_CELLS:
        raise ValueError(
            "the predictions reach too far to tabulate; ask for fewer or smaller counts"
        )
    survivors = stats.binom.pmf(np.arange(width), last[:, None], alpha[:, None])
    arrivals = np.broadcast_to(arrivals, (len(last), arrivals.shape[1]))
    return np.array([np.convolve(*pair) for pair in zip(survivors, arrivals, strict=True)])
