"""`zero_run_test`: extra zeros, judged by their runs under any fitted model.

A fit bends towards the data's zeros, so the series that it simulates have runs more like the
data's than the true model's would, and a plain comparison seldom rejects. So each resample is
fitted too, and what counts is the part of the statistic that its estimates do not predict.
"""

import zlib
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import special, stats

from jinar.data.aliases import Seed
from jinar.data.arguments import probability, seed_sequence, substream
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.inference.bootstrap import refits
from jinar.inference.bootstrap.parametric import ParametricScheme
from jinar.inference.fit import Fit
from jinar.inference.fits import Fits
from jinar.inference.hypothesis import batches, null_laws
from jinar.inference.hypothesis.result import HypothesisTest, TestOutcome, Wording
from jinar.inference.reuse import APPLIED

_PER_TERM = 10  # resamples that the regression needs


def zero_run_test(
    fit: Fit | Fits,
    *,
    n_resamples: int = 999,
    seed: Seed | None = 0,
    level: float = 0.95,
    executor: Executor | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """Test a fitted model against more zeros, in longer runs, by parametric bootstrap.

    Unlike `zero_inflation_test` it does not presume Poisson INAR(1). The statistic is the sum of
    L^1.5 over the runs of zeros, where L is a run's length. A gap ends a run.

    Args:
        fit: The null model, from `fit`; or from `fit_many`, for a batch.
        n_resamples: How many series to simulate and fit for each p-value.
        seed: A whole number or a JAX key. It is fixed by default, so a p-value repeats.
        level: The verdict takes p-values up to 1 - level as evidence.
        executor: A `concurrent.futures` executor for the batches; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `HypothesisTest` with `statistic`, `pvalue`, `reject` and a `verdict` in words. For a
        batch, each is an array with an entry for each series.

    Example:
        >>> y = [2, 4, 1, 3, 5, 2] * 6 + [0] * 12 + [3, 1, 4, 2] * 6
        >>> jinar.zero_run_test(jinar.fit(y), n_resamples=199).reject
        True
    """
    if not isinstance(fit, Fit | Fits):
        raise TypeError(
            f"give a result of fit or fit_many, such as jinar.fit(y, 'nb'), not {fit!r:.80}"
        )
    count, streams = refits.checked_count(n_resamples), seed_sequence(seed)
    model, panel, estimates, single = fit._model, fit._panel, fit._estimates, isinstance(fit, Fit)
    level, outcome = probability("level", level), TestOutcome.blank(len(panel))
    if estimates.reason[0] == APPLIED:
        raise ValueError(f"{APPLIED}; fit this series afresh")

    # One series shares out its resamples, and a batch its series.
    rows, inner = np.arange(len(panel))[:, None], (executor, progress) if single else (None, False)
    jobs = (
        (model, panel.compact(row), estimates.take(row), count, streams, *inner) for row in rows
    )
    parts = [_of_series(*next(jobs))] if single else scheduling.run(_of_series, jobs, executor)
    with scheduling.progress_bar(len(panel), "series", progress and not single) as advance:
        for row, part in zip(rows, parts, strict=True):
            outcome.put(row, part)
            advance(1)
    batches.report(outcome, single)
    wording = Wording(
        "Zero-run test",
        model.full_title,
        "more zeros, in longer runs",
        "No evidence of more or longer runs of zeros than the model explains.",
        {
            "greater": "Zeros come in more or longer runs than the model explains: try a zero-inflated law, "
            "feedback, or fit_modulated."
        },
    )
    return HypothesisTest(wording, outcome, None if single else panel.ids, level)


def _of_series(
    model: Model,
    panel: Panel,
    fitted: Estimates,
    count: int,
    seed: np.random.SeedSequence,
    executor: Any,
    progress: bool,
) -> TestOutcome:
    outcome = TestOutcome.blank(1)
    if fitted.status[0] in (Status.INVALID, Status.DEGENERATE):
        outcome.reason[0] = fitted.reason[0] or batches.CONSTANT
        return outcome
    outcome.statistic[:], outcome.greater[:] = _run_weights(panel), True
    if not outcome.statistic[0]:
        outcome.pvalue[0], outcome.method[0] = 1.0, "exact, as there are no zeros"
        return outcome

    # The counts pick the stream, so a series gets the same p-value alone as in a batch, and yet
    # the series of a batch do not share their luck.
    seed = substream(seed, zlib.crc32(panel.values.astype("<i4").tobytes()))
    scheme = ParametricScheme.of(model, panel, fitted.params[0])
    candidate = refits.RefitCandidate(model, fitted.penalty[0], None, fitted.left_out.sum())
    (found,) = refits.refit(scheme, [candidate], count, seed, executor, progress, _run_weights)
    usable = ~np.isin(found.status, (Status.INVALID, Status.DEGENERATE))  # as the data are
    if usable.sum() < 2:
        outcome.reason[0] = "the resamples could not be fitted, or never change"
        return outcome
    size = min(model.layout.size, found.params.shape[1])  # a nonparametric law's may differ
    params = np.vstack([fitted.params[:, :size], found.params[usable, :size]])
    residuals = _unexplained(np.append(outcome.statistic, found.measured[usable]), params)
    outcome.pvalue[:] = null_laws.ranked(residuals[:1], np.sort(residuals[1:]), "greater")
    outcome.method[:] = null_laws.bootstrap_method(count, count - usable.sum())
    return outcome


def _run_weights(panel: Panel) -> np.ndarray:
    """For each series, the sum of L^1.5 over the lengths L of its runs of zeros."""
    zero, firsts = panel.values == 0, panel.offsets[:-1]
    opens = zero & ~np.roll(zero, 1)
    opens[firsts] = zero[firsts]
    lengths = np.bincount(opens.cumsum()[zero] - 1)
    series = np.searchsorted(firsts, np.flatnonzero(opens), "right") - 1
    return np.bincount(series, lengths**1.5, len(panel))


def _unexplained(statistics: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Residuals of the statistics, regressed on a quadratic in the estimates.

    All enter by their normal scores, as they may be skewed, infinite or piled on an edge.
    """
    ranks = stats.rankdata(np.column_stack([statistics, params]), axis=0)
    own, scores = np.hsplit(special.ndtri(ranks / (len(params) + 1)), [1])
    scores = scores[:, np.ptp(scores, axis=0) > 0]
    first, second = np.triu_indices(scores.shape[1])
    design = np.ones((len(params), 1))
    for terms in scores, scores[:, first] * scores[:, second]:
        if _PER_TERM * (design.shape[1] + terms.shape[1]) <= len(params):
            design = np.hstack([design, terms])
    return (own - design @ np.linalg.lstsq(design, own)[0])[:, 0]
