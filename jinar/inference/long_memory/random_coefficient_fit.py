"""`fit_random_coefficient`, its result, and one-step predictions."""

import functools
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import inputs
from jinar.data.aliases import Counts, ManyCounts
from jinar.data.arguments import whole_number
from jinar.data.panel import Panel, ranges
from jinar.engine.buckets import LARGEST_COUNT
from jinar.escaping import printable_lines
from jinar.forecasting.distributions import Distributions
from jinar.forecasting.tables import Tables
from jinar.inference.long_memory import batches
from jinar.inference.long_memory import random_coefficient as estimators
from jinar.inference.long_memory.batches import Found
from jinar.inference.long_memory.cells import Cells
from jinar.inference.long_memory.estimate import Estimate
from jinar.innovations import Innovation


class Prediction(Distributions):
    """The distribution of the next count, from `RandomCoefficientFit.predict`.

    `mean`, `median`, `interval`, `pmf` and `to_frame` have a row for each last count, or for each
    series of a batch.

    Attributes:
        mspe: The mean squared error of predicting the count by its conditional mean, estimated
            by the variance of the counts that followed the same last count; NaN if fewer than
            two did. Unlike `variance`, it includes the spread of the coefficient.
    """

    def __init__(self, pmf: np.ndarray, index: pd.Index, mspe: np.ndarray) -> None:
        super().__init__(Tables.of(pmf, simulated=False), index)
        self.mspe = pd.Series(mspe, index, name="mspe")

    def __repr__(self) -> str:
        table = printable_lines(self.to_frame().assign(mspe=self.mspe).round(3))
        return f"The next count, with 95% intervals\n{table}"


class RandomCoefficientFit(Estimate):
    """A drifting survival rate, from `jinar.fit_random_coefficient`. Print it for its summary.

    `params` has the arrivals' mean `mu`, and `alpha_star`, the mean survival rate after a positive
    count. `alpha_given` and `by_count` give the rate after each count, and `predict` the next
    count. For a batch, results have a row for each series, and `fit[key]` is the fit of one.

    The status is "converged", "few_zeros", "out_of_range" or "invalid". Intervals use Student's
    t law, with the degrees of freedom of the counts that follow a zero.
    """

    _counted = "transitions"

    def __init__(self, panel: Panel, found: Found, single: bool) -> None:
        title = "Random-coefficient INAR(1), by conditional means"
        super().__init__(title, estimators.NAMES, found, panel.ids, single)
        self._panel = panel

    def alpha_given(self, r: int | Sequence[int] | np.ndarray) -> float | pd.Series:
        """The mean survival rate after the count r >= 1 (Eq. 19); NaN if r was never seen.

        It is a number, or a Series for a list of counts or for a batch.
        """
        last, index, cells = self._asked(r, "r", 1)
        following, alpha, _ = estimators.given(cells, last)
        self._warn(last, following.seen, alpha, "alpha is NaN there", "")
        if self._single:
            return pd.Series(alpha, index, name="alpha") if np.ndim(r) else float(alpha[0])
        return pd.Series(alpha, index, name="alpha").reindex(self._ids)

    def by_count(self) -> pd.DataFrame:
        """What follows each count of a single series, as a frame with a row for each count.

        The columns are how often another count followed it (`seen`), the survival rate `alpha` with
        its `std_error`, and the `mean` of the next count with its mean squared error `mspe`.
        """
        if not self._single:
            raise ValueError("a batch has a table for each series; use fit[key].by_count()")
        last, index, cells = self._asked(np.unique(self._cells.previous), "r", 0)
        following, alpha, error = estimators.given(cells, last)
        columns = following.seen, alpha, error, following.mean, following.variance
        names = "seen", "alpha", "std_error", "mean", "mspe"
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)

    def predict(
        self,
        last: int | Sequence[int] | np.ndarray | None = None,
        *,
        innovation: str | Innovation = "nb",
    ) -> Prediction:
        """The next count as Binomial(last, alpha_given(last)) plus arrivals.

        For a count that was never seen `alpha_star` stands in, and an alpha outside [0, 1] is
        moved to the nearer end; both with a warning.

        Args:
            last: The last count, or for one series a list of them; by default each series' own.
            innovation: The law of the arrivals, such as "poisson" or "nb". It is matched to the
                moments of the counts that follow a zero.

        Returns:
            A `Prediction`, with a row for each last count, or for each valid series of a batch.
        """
        from jinar.inference.long_memory import prediction

        if last is None and self._panel.trail.any():
            raise ValueError("the series ends in a gap, so its last count is unknown; pass last=")
        last, index, cells = self._asked(last, "last", 0)
        following, alpha, _ = estimators.given(cells, last)
        self._warn(
            last, following.seen, alpha, "alpha_star stands in", "; the nearer end stands in"
        )
        alpha = np.where(np.isnan(alpha), self._found.params[self._valid, 1], alpha).clip(0, 1)
        pmf = prediction.next_count(last, alpha, prediction.matched_laws(innovation, self._cells))
        return Prediction(pmf, index, following.variance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, counts included, to the file `path`, for `jinar.load`."""
        from jinar.inference.long_memory import saved

        saved.save(path, self)

    def _asked(self, counts: Any, name: str, least: int) -> tuple[np.ndarray, pd.Index, Cells]:
        """The counts, their labels, and cells with a series for each."""
        cells = self._cells
        if counts is None and name == "last":
            last = self._panel.values[self._panel.offsets[self._valid + 1] - 1].astype(np.int64)
        elif np.ndim(counts) > self._single or np.size(counts) == 0:
            raise ValueError(f"{name} must be one count, or for a single series a list of counts")
        else:
            items = np.ravel(np.array(counts, object))
            last = np.array([whole_number(name, count, least, LARGEST_COUNT) for count in items])
        if not self._single:
            return np.broadcast_to(last, len(self._valid)), self._ids[self._valid], cells
        wanted = np.column_stack([0 * last, np.where(last > 0, last, -1)]).ravel()
        firsts, stops = (
            np.searchsorted(cells.previous, wanted, side) for side in ("left", "right")
        )
        series, rows = (
            np.repeat(np.arange(len(wanted)) // 2, stops - firsts),
            ranges(firsts, stops - firsts),
        )
        cells = Cells(
            series, cells.previous[rows], cells.current[rows], cells.times[rows], len(last)
        )
        return last, pd.Index(last, name="last"), cells

    def _warn(
        self, last: np.ndarray, seen: np.ndarray, alpha: np.ndarray, unseen: str, outside: str
    ) -> None:
        notes, wrong = [], (alpha < 0) | (alpha > 1)
        if self._single:
            if (seen == 0).any():
                counts = ", ".join(map(str, last[seen == 0]))
                notes.append(
                    f"the count {counts} was never seen with another after it, so {unseen}"
                )
            for r, value in zip(last[wrong], alpha[wrong], strict=True):
                notes.append(estimators.out_of_range(f"alpha given {r}", value) + outside)
        else:
            if (seen == 0).any():
                notes.append(
                    f"in {np.sum(seen == 0):,} series that count was never seen, so {unseen}"
                )
            if wrong.any():
                notes.append(f"in {wrong.sum():,} series alpha lies outside [0, 1]{outside}")
        if notes:
            exceptions.warn("; ".join(notes))

    @property
    def _valid(self) -> np.ndarray:
        return np.flatnonzero(self._found.status != "invalid")

    @functools.cached_property
    def _cells(self) -> Cells:
        """The transitions of the valid series."""
        if not len(self._valid):
            raise ValueError(f"no series has estimates; the first: {self._found.reason[0]}")
        return estimators.transitions(self._panel.take(self._valid))

    def _keep(self, chosen: np.ndarray) -> None:
        super()._keep(chosen)
        self._panel = self._panel.take(chosen)
        vars(self).pop("_cells", None)

    def _notes(self) -> list[str]:
        notes = ["the error of alpha_star is about the mean coefficient in this stretch of time"]
        if np.isnan(self.bse["mu"]):
            notes.append("standard errors need two different counts after a zero")
        return notes


def fit_random_coefficient(
    y: Counts | ManyCounts, *, executor: Executor | None = None, progress: bool = True
) -> RandomCoefficientFit:
    """Fit an INAR(1) model whose survival rate drifts, without a model of the drift.

    These are Eqs. 17, 19 and 21 of Beran and Droullier (2025). They hold for any law of
    arrivals, but rest on the counts that follow a zero, so the series needs many zeros.

    Args:
        y: One series, or a batch in any form that `fit_many` takes. Gaps are allowed.
        executor: A `concurrent.futures` executor for the chunks of a batch; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `RandomCoefficientFit`. Its `params` are the arrivals' mean `mu` and the mean survival
        rate `alpha_star`: a Series, or for a batch a frame with a row for each series.

    Raises:
        ValueError: If a single series has no zeros. In a batch it gets the status "invalid".

    Example:
        >>> fit = jinar.fit_random_coefficient(jinar.datasets.storms())
        >>> fit.params.round(2).to_dict()
        {'mu': 0.03, 'alpha_star': 0.86}
        >>> fit.alpha_given([1, 2, 3]).round(2).to_dict()
        {1: 0.86, 2: 0.87, 3: 0.8}
    """
    panel, single = inputs.read_counts(y)
    found = batches.run(estimators.fit_chunk, panel, 2, LARGEST_COUNT, executor, progress)
    batches.report(found, panel.ids, single)
    return RandomCoefficientFit(panel, found, single)
