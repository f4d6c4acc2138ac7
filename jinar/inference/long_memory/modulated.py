"""Fitting a count behind a switch: from the positive values to estimates and their covariance."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.engine import buckets, law_tables, streams
from jinar.engine.model import Model
from jinar.inference.bootstrap import blocks
from jinar.inference.long_memory import batches, positives, sandwich
from jinar.inference.long_memory.batches import Found
from jinar.inference.long_memory.cells import Cells
from jinar.innovations import Poisson
from jinar.models.specification import of_law

METHODS = {"pairwise": "truncated pairwise likelihood", "moments": "conditional moments"}
FEWEST_PAIRS, FEWEST_PAIRS_FOR_ERRORS = 2, 10
NO_ROOT = (
    "the moment equation for alpha (Eq. 13) has no root in [0, 1], so alpha is only the value "
    "that comes closest; method='pairwise' does not have this fault"
)
TWO_ROOTS = "the moment equation for alpha (Eq. 13) has two roots, and this is the smaller"
NOT_CONVERGED = "the solver stopped short of the optimum; try a simpler law of arrivals"
_LARGEST_NONPARAMETRIC = 31


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """A model of the count, and its estimator. Its `names` are the reported parameters."""

    model: Model
    method: str

    @classmethod
    def of(cls, innovation: Any, method: str, panel: Panel) -> "Specification":
        model = of_law(innovation, 1, Terms())
        if method == "moments" and model.layout.arrivals.family is not Poisson:
            raise ValueError(
                f"method 'moments' is for Poisson arrivals; for {model.name} use 'pairwise'"
            )
        if clash := {"mean", "p_on"} & set(model.names):
            raise ValueError(f"a law's parameter cannot be named {clash.pop()} in this fit")
        if model.layout.nonparametric:
            largest = panel.largest.max(initial=1, where=panel.largest <= _LARGEST_NONPARAMETRIC)
            model = model.with_support(int(largest) + 1)
        return cls(model, method)

    @property
    def names(self) -> list[str]:
        return [*self.model.names, "mean", "p_on"]

    def fit(self, panel: Panel, errors: Any, executor: Any = None, progress: bool = False) -> Found:
        """Fit each series. `errors` is None for no covariance, "sandwich", or a bootstrap."""
        closed = self.model.layout.arrivals.family is Poisson
        largest = buckets.LARGEST_COUNT if closed else int(positives.SUPPORTS[-1]) // 2 - 1
        return batches.run(
            functools.partial(self._fit_chunk, errors=errors),
            panel,
            len(self.names),
            _LARGEST_NONPARAMETRIC if self.model.layout.nonparametric else largest,
            executor,
            progress,
            lanes=1 if isinstance(errors, BlockBootstrap) else 512 if closed else 16,
        )

    def _fit_chunk(self, panel: Panel, errors: Any) -> Found:
        cells = Cells.of(panel)
        cells = cells.where(cells.current > 0)
        found, chosen, solved = self._estimate(cells, panel.lengths - panel.missing)
        if errors is None or not len(chosen):
            return found
        cells, panel = cells.take(chosen), panel.take(chosen)
        time_on = np.fmin(cells.total(1.0) / solved.p_positive, panel.lengths)
        rows, spans = cells.rows_of(panel), sandwich.span(solved.theta[:, 0], time_on)
        if errors == "sandwich":
            scores = self._estimator.scores(cells, solved) * ~solved.held[cells.series]
            scores = np.nan_to_num(np.vstack([scores, np.zeros(scores.shape[1])]))
            meat = [
                sandwich.long_run_sum(scores.take(rows[panel.span(series)], axis=0), span)
                for series, span in enumerate(spans.tolist())
            ]
            inner = sandwich.covariance(solved.slopes, np.array(meat), ~solved.held)
            slopes = self._slopes(solved.theta, solved.held)
            covariance = slopes @ inner @ slopes.mT
        else:
            covariance = errors.covariance(self, cells, rows, int(spans[0]))[None]
        factor, found.freedom[chosen] = sandwich.corrections(spans, time_on)
        covariance *= factor[:, None, None]
        known = np.column_stack([~solved.held, np.ones(len(chosen), bool)])
        if (
            self.model.layout.arrivals.family is Poisson
        ):  # mu has no spread to speak of if alpha stays at 1
            known[:, 1] &= (solved.theta[:, 0] < 1) & ((solved.solutions > 0) | known[:, 0])
        enough = cells.total(cells.previous > 0) >= FEWEST_PAIRS_FOR_ERRORS
        enough &= found.status[chosen] != "invalid"
        known &= enough[:, None]
        if self.method == "pairwise":
            found.least_error[chosen] = np.where(enough, _curvature_error(solved), np.nan)
        found.covariance[chosen, :-1, :-1] = np.where(
            known[:, :, None] & known[:, None], covariance, np.nan
        )
        return found

    def _estimate(self, cells: Cells, seen: np.ndarray) -> tuple[Found, np.ndarray, Any]:
        """The estimates, the series that were solved for, and their solutions."""
        found, pairs = Found.invalid(cells.count, len(self.names)), cells.total(cells.previous > 0)
        average = cells.average(cells.current, cells.current > 0)
        found.reason[cells.total(cells.current != average[cells.series]) == 0] = (
            "every positive count is the same, so they say nothing about the model"
        )
        for series in np.flatnonzero(pairs < FEWEST_PAIRS).tolist():
            found.reason[series] = (
                f"too few positive counts: alpha needs {FEWEST_PAIRS} pairs of adjacent ones, "
                f"and the series has {pairs[series]:.0f}"
            )
        chosen = np.flatnonzero(found.reason == "")
        if not len(chosen):
            return found, chosen, None
        cells = cells.take(chosen)
        solved, positive = self._estimator.solve(cells), cells.total(1.0)
        p_on = np.minimum(positive / (seen[chosen] * solved.p_positive), 1.0)
        found.params[chosen] = np.column_stack([self._reported(solved.theta), p_on])
        found.nobs[chosen], found.status[chosen] = positive, "converged"

        edges, names = solved.held.copy(), np.array(self.model.names)
        if self.model.layout.nonparametric:  # empty cells are usual, and no news
            edges[:, 1:] = False
        for row in np.flatnonzero(edges.any(axis=1)).tolist():
            found.mark(chosen[row], "boundary", f"on the boundary: {', '.join(names[edges[row]])}")
        failure = (
            ("no_root", NO_ROOT) if self.method == "moments" else ("max_iterations", NOT_CONVERGED)
        )
        found.mark(chosen[solved.solutions == 0], *failure)
        found.reason[chosen[solved.solutions == 2]] = TWO_ROOTS
        found.refuse(
            chosen[~(solved.left_out < 100 * positives.NEGLIGIBLE_MASS)],
            f"the fitted law reaches beyond {positives.SUPPORTS[-1]:,}, too far to tabulate; try a lighter tail",
        )
        return found, chosen, solved

    @property
    def _estimator(self) -> positives.MomentEstimator | positives.PairwiseEstimator:
        if self.method == "moments":
            return positives.MomentEstimator()
        return positives.PairwiseEstimator(self.model.layout, self.model.template.innovation)

    def _reported(self, theta: np.ndarray) -> np.ndarray:
        """All parameters but p_on, from search coordinates (series, d)."""
        layout, alpha = self.model.layout, theta[:, 0]
        if layout.arrivals.family is Poisson:
            return np.column_stack([alpha, theta[:, 1] * (1 - alpha), theta[:, 1]])
        with np.errstate(divide="ignore"):
            natural = layout.natural(theta, np.zeros(layout.size, bool))
        if layout.nonparametric:
            natural[:, 1:] /= natural[:, 1:].sum(axis=1, keepdims=True)
        arriving = law_tables.moments(layout.arrivals.process(layout.values(natural, {})))[0]
        return np.column_stack([natural, arriving / (1 - alpha)])

    def _slopes(self, theta: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The Jacobian (series, d + 1, d) of `_reported`, by central differences."""
        lower, upper = self.model.layout.bounds
        room = np.minimum(np.minimum(theta - lower, upper - theta), 1 + np.abs(theta))
        steps = np.where(held, 0.0, 1e-4 * room)
        moves = np.eye(theta.shape[1]) * steps[:, None]
        up, down = (
            self._reported((theta[:, None] + sign * moves).reshape(-1, theta.shape[1]))
            for sign in (1, -1)
        )
        with np.errstate(invalid="ignore"):  # phi may be infinite
            changes = (up - down).reshape(*theta.shape, -1).mT
            return np.nan_to_num(changes / (2 * steps[:, None]))


def _curvature_error(solved: positives.Solved) -> np.ndarray:
    """The standard error that alpha would have if the pairwise likelihood were a true one.

    Its pairs overlap, so the real error is hardly ever less. Yet at a low mean the sandwich often
    is: alpha then rests on a few pairs above 1, and their scores miss what a sample lacks.
    """
    free = ~solved.held | (np.arange(solved.held.shape[1]) == 0)
    variance = sandwich.covariance(solved.slopes, -solved.slopes, free)[:, 0, 0]
    return np.sqrt(np.where(variance > 0, variance, np.nan))


@dataclasses.dataclass(frozen=True)
class BlockBootstrap:
    """Circular blocks of values, each with the one before it, so that no pair is made up."""

    resamples: int
    seed: np.random.SeedSequence

    def covariance(
        self, specification: Specification, cells: Cells, rows: np.ndarray, span: int
    ) -> np.ndarray:
        """The covariance of all estimates but p_on, for one series at the `rows` of `cells`."""
        n, width, parts = len(rows), len(cells.times) + 1, []
        length, lanes = max(1, min(4 * span, n // 4)), streams.batch_size(n)
        for first in range(0, self.resamples, lanes):
            count = min(lanes, self.resamples - first)
            drawn = rows[blocks.indices("circular", n, length, self.seed, first, count)] % width
            times = np.bincount(
                (drawn + width * np.arange(count)[:, None]).ravel(), None, count * width
            )
            times = times.reshape(count, width)[:, :-1]
            series, row = np.nonzero(times)
            resampled = Cells(
                series, cells.previous[row], cells.current[row], times[series, row], count
            )
            parts.append(specification._estimate(resampled, np.full(count, n))[0].params[:, :-1])
        estimates = np.concatenate(parts)
        estimates = estimates[~np.isnan(estimates[:, 0])]
        if len(estimates) < max(2, self.resamples // 2):
            return np.full((estimates.shape[1],) * 2, np.nan)
        with np.errstate(invalid="ignore"):  # phi may be infinite
            return np.cov(estimates.T)
