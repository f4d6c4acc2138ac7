"""A robust log-linear regression of counts, beside a level that wanders.

    log mean[s, t] = offset[s, t] + x[s, t] · coefficients[s] + level[s, t]

The level is a random walk, and a count has the variance dispersion · (mean + mean^1.5). A round
of the fit is one weighted least squares, with the level solved out by a tridiagonal system and the
coefficients found by conjugate gradients. Huber weights keep an outlier from steering it, and the
level may jump, as at a lockdown.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SMALL = 3.0  # the counts from which an error is a ratio, and no longer a difference
_OUTLYING, _JUMP = 2.0, 3.0  # in standard deviations
_HUBER_SQUARE = 0.92  # the mean square of a normal error that is cut at _OUTLYING
_TURNS = 5, 2  # of conjugate gradients in a round: for a whole panel, and for series by themselves

ByTime = Float[np.ndarray, "series times"]
ByColumn = Float[np.ndarray, "series columns"]


class Prior(NamedTuple):
    """Each series' coefficients are normal around the panel's, which are normal around `mean`."""

    mean: Float[np.ndarray, " columns"]
    variance: ByColumn  # around the panel's
    panel_variance: Float[np.ndarray, " columns"] | None  # None if they are known

    def of_panel(self, coefficients: ByColumn) -> Float[np.ndarray, " columns"]:
        """The panel's likeliest coefficients less `mean`, given the series' less `mean`."""
        if self.panel_variance is None:
            return np.zeros_like(self.mean)
        precision = (1 / self.variance).sum(axis=0) + 1 / self.panel_variance
        return (coefficients / self.variance).sum(axis=0) / precision

    def pull(self, away: ByColumn) -> ByColumn:
        """The prior's precision matrix, times coefficients that are so far `away` from `mean`."""
        return (away - self.of_panel(away)) / self.variance

    def step(self, score: ByColumn, information: ByColumn) -> ByColumn:
        """Newton's step, if no column had anything in common with another."""
        kept = 1 / (1 + information * self.variance)
        if self.panel_variance is None:
            return score * kept * self.variance
        precision = (information * kept).sum(axis=0) + 1 / self.panel_variance
        return kept * (score * self.variance + (score * kept).sum(axis=0) / precision)


class Evidence(NamedTuple):
    """What the counts say of each coefficient, if all the others are right."""

    score: ByColumn
    information: ByColumn
    overlap: float  # the variance of the sum of the series' errors, over the sum of theirs


class Regression:
    """`counts` are negative where missing. The columns are the `covariates` and the `calendar`.

    `cycle` is the number of times in the calendar's longest cycle; 0 if it has none.
    """

    def __init__(
        self,
        counts: ByTime,
        offset: ByTime,
        covariates: Float[np.ndarray, "series times k"],
        calendar: "csr_array",
        cycle: int,
    ) -> None:
        self.seen, self.counts = counts >= 0, counts.clip(0)
        self.offset, self.covariates, self.calendar = offset, covariates, calendar
        self.cycle = cycle
        self.number = self.seen.sum(axis=1, keepdims=True)
        self._transposed = calendar.T.tocsr()
        self._squares = self._transposed.power(2)
        self._squared_changes = (calendar[1:] - calendar[:-1]).T.tocsr().power(2)

        logs = np.log(self.counts + _SMALL) - offset
        start = np.exp(offset + self._sum(logs * self.seen) / self.number.clip(1))
        self.log_mean = np.log(np.maximum(start - _SMALL, start / 30))
        self.dispersion = np.ones((len(counts), 1))
        error, weights = self._linearised()
        self.dispersion += self._sum(np.diff(error * weights**0.5) ** 2) / (2 * self.number + 1)
        self.wander = 0.02 * (self.number + 1) / (self._sum(self._linearised()[1]) + 1e-3)
        self.trust, self.jumps = 1.0 * self.seen, np.ones_like(self.counts[:, 1:])

    def round(self, coefficients: ByColumn, prior: Prior) -> tuple[ByColumn, Evidence]:
        """Better coefficients; and the level, the variances and the robust weights to go with them."""
        from scipy.linalg import lapack

        error, full = self._linearised()
        weights, stiffness = full * self.trust, 1 / (self.wander * self.jumps)
        before, after = np.pad(stiffness, ((0, 0), (1, 0))), np.pad(stiffness, ((0, 0), (0, 1)))
        diagonal = (weights + (before + after) * (1 + 1e-13) + 1e-12).ravel()
        factors = lapack.dpttrf(np.append(diagonal, 1.0), -after.ravel())[:2]

        def level_of(values: ByTime) -> ByTime:
            solved = lapack.dpttrs(*factors, np.append(weights * values, 0.0), overwrite_b=True)[0]
            return solved[:-1].reshape(values.shape)

        def whitened(values: ByTime) -> ByTime:
            return weights * (values - level_of(values))

        wanted = self.log_mean + error - self.offset
        information = self._information(weights, stiffness)
        axis, turns = (1, _TURNS[1]) if prior.panel_variance is None else (None, _TURNS[0])
        left = self._scores(whitened(wanted - self._effects(coefficients)))
        left -= prior.pull(coefficients - prior.mean)
        direction, last = np.zeros_like(left), np.ones(1)
        for _ in range(turns):
            step = prior.step(left, information)
            size = np.sum(left * step, axis, keepdims=True) + 1e-30
            direction, last = step + direction * (size / last), size
            change = self._scores(whitened(self._effects(direction))) + prior.pull(direction)
            length = size / np.maximum(np.sum(direction * change, axis, keepdims=True), 1e-30)
            length *= size > 1e-12
            coefficients, left = coefficients + length * direction, left - length * change

        net = wanted - self._effects(coefficients)
        residuals = net - (level := level_of(net))
        used = self._sum(1 - 1 / (1 + information * prior.variance))
        self._reweigh(residuals, level, full, used)
        self.log_mean = (self.log_mean + (error - residuals).clip(-3.0, 2.0)).clip(-12.0, 25.0)
        errors = weights**0.5 * residuals
        overlap = np.sum(errors.sum(axis=0) ** 2) / (np.sum(errors**2) + 1e-30)
        return coefficients, Evidence(self._scores(weights * residuals), information, overlap)

    def _linearised(self) -> tuple[ByTime, ByTime]:
        """The error of each log mean, and its precision."""
        mean = np.exp(self.log_mean)
        error = np.log((self.counts + _SMALL) / (mean + _SMALL)) * (1 + _SMALL / mean)
        index = np.maximum(self.dispersion * (1 + np.sqrt(mean)), 0.5)
        return error, self.seen * mean / index

    def _reweigh(self, residuals: ByTime, level: ByTime, weights: ByTime, used: np.ndarray) -> None:
        """Update both variances by MacKay's (1992) iteration, with outliers and jumps cut.

        The share of its own error that the level takes up is that of an endless, even series.
        """
        ratio = self.wander * weights
        taken = np.sqrt(ratio / (ratio + 4))
        squares = weights * residuals**2
        # Where counts are rare, one that is positive is no outlier.
        limit = _OUTLYING**2 * (1 - taken) * (1 + np.exp(-self.log_mean))
        self.trust = self.seen * np.sqrt(limit / np.maximum(squares, limit))
        spare = np.maximum(self.number - self._sum(taken) - used, self.number / 10)
        spread = (self._sum(np.minimum(squares, limit)) / _HUBER_SQUARE + 1) / (spare + 1)
        self.dispersion = np.maximum(self.dispersion * spread, 0.5 / (1 + self.counts.max() ** 0.5))

        usual = self._sum(taken) / self.number.clip(1)
        changes, limit = np.diff(level) ** 2, _JUMP**2 * self.wander * (usual + 1e-6)
        self.jumps = np.maximum(changes / limit, 1.0)
        self.jumps[self._recurring(np.diff(level))] = 1.0
        found = self._sum(changes / self.jumps) + 0.5 * self.wander
        self.wander = (found / (self._sum(taken) + 0.5)).clip(1e-8, 4.0)

    def _recurring(self, changes: ByTime) -> tuple[np.ndarray, np.ndarray]:
        """The jumps that have their like about a cycle before or after. Those are the calendar's."""
        series, times = np.nonzero((self.jumps > 1) & (self.cycle > 0))
        near = np.arange(-(self.cycle // 26), self.cycle // 26 + 1)
        others = times[:, None] + np.append(near - self.cycle, near + self.cycle)
        inside = (others >= 0) & (others < changes.shape[1])
        ratios = changes[series[:, None], others * inside] / changes[series, times, None]
        recurs = (ratios * inside > 1 / 3).any(axis=1)
        return series[recurs], times[recurs]

    def _information(self, weights: ByTime, stiffness: ByTime) -> ByColumn:
        """The diagonal, from what it would be with a steady level and with exact counts."""
        both_seen = stiffness * (self.seen[:, 1:] | self.seen[:, :-1])
        x, changes = self.covariates, np.diff(self.covariates, axis=1)
        steady = np.hstack([np.einsum("st,stk->sk", weights, x**2), (self._squares @ weights.T).T])
        exact = np.hstack(
            [
                np.einsum("st,stk->sk", both_seen, changes**2),
                (self._squared_changes @ both_seen.T).T,
            ]
        )
        # What a column has in common with a constant goes to the level.
        steady = (steady - self._scores(weights) ** 2 / (self._sum(weights) + 1e-30)).clip(0)
        return steady * exact / (steady + exact + 1e-30)

    def _effects(self, coefficients: ByColumn) -> ByTime:
        k = self.covariates.shape[2]
        found = np.ascontiguousarray((self.calendar @ coefficients[:, k:].T).T)
        return found + np.einsum("stk,sk->st", self.covariates, coefficients[:, :k]) if k else found

    def _scores(self, values: ByTime) -> ByColumn:
        """The transpose of `_effects`."""
        found = np.einsum("st,stk->sk", values, self.covariates), (self._transposed @ values.T).T
        return np.hstack(found)

    @staticmethod
    def _sum(values: np.ndarray) -> Float[np.ndarray, "series 1"]:
        return values.sum(axis=1, keepdims=True)
