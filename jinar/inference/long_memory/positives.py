"""The two estimators of a count behind a switch, which read its positive values alone."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jinar.engine import buckets
from jinar.fitting.layout import Layout
from jinar.inference.long_memory.cells import Cells
from jinar.innovations import Innovation, Poisson
from jinar.models.modulated import conditional_moments as moments
from jinar.models.modulated import pairwise

SUPPORTS = np.array([64, 256, 1024])
"""The sizes on which a stationary law without a closed form is worked out."""

NEGLIGIBLE_MASS = 1e-7
_ROWS = 2**13  # of the table in one call


@dataclasses.dataclass(eq=False)
class Solved:
    """Solutions, a row for each series. `theta` is in the coordinates of `modulated.pairwise`."""

    theta: np.ndarray
    slopes: np.ndarray  # of the estimating equations in theta; (series, d, d)
    held: np.ndarray  # the coordinates that do not solve their equation
    solutions: np.ndarray  # 0 if the solver stopped short, or Eq. 13 has no root
    p_positive: np.ndarray
    left_out: np.ndarray
    size: np.ndarray


class MomentEstimator:
    """Eqs. 11 and 13 of Beran and Droullier (2023). Cells hold positive current counts only.

    With the count's mean m, the equations over positive counts j and positive pairs (i, j) are

        Σ (i j - P) = 0  and  Σ (j - m / (1 - exp(-m))) = 0.

    P = m (alpha + m) / B is the mean product of a positive pair, B = 1 - 2 exp(-m) + J is the
    chance of one, and J = exp(-m (2 - alpha)) is the chance of two zeros. So

        dP/d alpha = m (1 - P J) / B,  dP/dm = (alpha + 2 m - P (2 exp(-m) - (2 - alpha) J)) / B.
    """

    def solve(self, cells: Cells) -> Solved:
        i, j = cells.previous, cells.current
        mean = moments.solve_mean(cells.average(j, j > 0))
        alpha, roots = moments.solve_alpha(cells.average(i * j, i > 0), mean)

        both, product = moments.both_positive(alpha, mean), moments.positive_product(alpha, mean)
        joint, pairs = np.exp(-mean * (2 - alpha)), cells.total(i > 0)
        slopes = np.zeros((cells.count, 2, 2))
        slopes[:, 0, 0] = pairs * mean * (1 - product * joint) / both
        by_mean = alpha + 2 * mean - product * (2 * np.exp(-mean) - (2 - alpha) * joint)
        slopes[:, 0, 1] = pairs * by_mean / both
        slopes[:, 1, 1] = cells.total(1.0) * moments.truncation(mean) / -np.expm1(-mean)
        held, zeros = np.column_stack([roots == 0, mean < 0]), np.zeros(cells.count)
        theta = np.column_stack([alpha, mean])
        return Solved(theta, -slopes, held, roots, -np.expm1(-mean), zeros, zeros)

    def scores(self, cells: Cells, solved: Solved) -> np.ndarray:
        """The estimating functions at each row; shape (rows, d)."""
        i, j, (alpha, mean) = cells.previous, cells.current, solved.theta.T
        product = np.where(i > 0, i * j - moments.positive_product(alpha, mean)[cells.series], 0.0)
        return np.column_stack([product, j - moments.positive_mean(mean)[cells.series]])


@dataclasses.dataclass(frozen=True, eq=False)
class PairwiseEstimator:
    """Calls `jinar.models.modulated.pairwise` on groups of series, padded to few shapes."""

    layout: Layout
    template: Innovation

    def solve(self, cells: Cells) -> Solved:
        guesses, count, d = _guesses(cells), cells.count, self.layout.size
        closed = self.layout.arrivals.family is Poisson
        sizes = buckets.SIZES if closed else SUPPORTS
        solved = Solved(
            np.zeros((count, d)),
            np.zeros((count, d, d)),
            np.zeros((count, d), bool),
            *np.zeros((3, count)),
            size=buckets.table_size(sizes, guesses[:, -1] * (1 if closed else 2)),  # type: ignore[misc]
        )
        for size, larger in zip(sizes.tolist(), [*sizes[1:], sizes[-1]], strict=True):
            for chosen, _, data in self._calls(cells, solved.size, size):
                padded = buckets.padded(guesses[chosen], len(data[1]) - 1)
                result, _ = pairwise.fit(self.layout, size, self.template, padded, *data)
                peak = type(result)(*(np.asarray(rows)[: len(chosen)] for rows in result))
                solved.theta[chosen], solved.slopes[chosen] = peak.theta, peak.hessian
                solved.held[chosen], solved.solutions[chosen] = peak.on_edge, peak.converged
                solved.p_positive[chosen], solved.left_out[chosen] = peak.p_positive, peak.left_out
                solved.size[chosen[~(peak.left_out < NEGLIGIBLE_MASS)]] = larger
        return solved

    def scores(self, cells: Cells, solved: Solved) -> np.ndarray:
        """The gradient at each row; shape (rows, d)."""
        scores = np.zeros((len(cells.times), self.layout.size))
        for size in np.unique(solved.size).tolist():
            for chosen, rows, data in self._calls(cells, solved.size, size):
                thetas = buckets.padded(solved.theta[chosen], len(data[1]) - 1)
                result, _ = pairwise.scores(self.layout, size, thetas, *data)
                scores[rows] = np.asarray(result)[: rows.sum()]
        return scores

    def _calls(self, cells: Cells, sizes: np.ndarray, size: int) -> Iterator[tuple[Any, ...]]:
        """The series of one size in groups: their numbers, their rows, and the padded data."""
        waiting, lanes = np.flatnonzero(sizes == size), 256
        lengths = np.diff(cells.offsets)
        while len(waiting):
            fitting = np.searchsorted(lengths[waiting[:lanes]].cumsum(), _ROWS, "right")
            chosen, waiting = np.split(waiting, [max(int(fitting), 1)])
            rows = np.isin(cells.series, chosen, kind="table")
            columns = cells.previous[rows].clip(0), cells.current[rows], cells.times[rows]
            table = np.stack(columns, axis=1, dtype=np.int32)
            offsets = np.append(0, lengths[chosen].cumsum()).astype(np.int32)
            table = buckets.padded(table, buckets.capacity(len(table), _ROWS, 8))
            yield chosen, rows, (table, buckets.padded(offsets, lanes + 1), np.int32(len(chosen)))


def _guesses(cells: Cells) -> np.ndarray:
    """Rough values of alpha and of the count's mean and variance; then the number of positive
    pairs and the largest count.
    """
    i, j = cells.previous, cells.current
    first, second = cells.average(j, j > 0), cells.average(j**2, j > 0)
    mean = moments.solve_mean(first)
    jumps = cells.average((j - i) ** 2, i > 0) / (2 * (second - first**2) + 1e-9)
    largest = np.maximum.reduceat(j, cells.offsets[:-1])
    variance = mean * (second / first - mean)
    return np.column_stack(
        [np.clip(1 - jumps, 0.1, 0.95), mean, variance, cells.total(i > 0), largest]
    )
