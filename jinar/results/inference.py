"""The bootstrap of a fit."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from jinar import exceptions
from jinar.data.arguments import one_of, seed_sequence, whole_number
from jinar.data.panel import Panel
from jinar.fitting.estimates import Estimates, Status
from jinar.fitting.model import Model
from jinar.fitting.reuse import APPLIED
from jinar.resampling import blocks, refits
from jinar.resampling.parametric import ParametricScheme
from jinar.results.bootstrap import Bootstrap


class Inference:
    """The part of `Fit` that resamples."""

    _model: Model
    _panel: Panel
    _estimates: Estimates

    def bootstrap(
        self,
        method: str = "parametric",
        n_resamples: int = 999,
        *,
        block_length: int | None = None,
        keep_joins: bool = False,
        seed: Any = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit the model to resamples of the data.

        Args:
            method: "parametric" simulates the fitted model from the first values, with the
                data's covariates and gaps. "moving", "circular" and "stationary" draw blocks
                of the data, and so do not trust the model.
            n_resamples: How many, up to a million.
            block_length: The length of a block, or its mean for "stationary". By default it
                grows with the length and the autocorrelation of the series.
            keep_joins: Whether to model the step from one block to the next as if it had
                happened, as Garay et al. (2022) do. That biases alpha towards 0.
            seed: A whole number or a JAX key; by default, fresh entropy.
            executor: A `concurrent.futures` executor for the batches; by default, threads.
            progress: Whether to show a bar on standard error when the work is long.
        """
        model, panel, estimates = self._model, self._panel, self._estimates
        method = one_of("method", method, ("parametric", *blocks.KINDS))
        count, streams = refits.checked_count(n_resamples), seed_sequence(seed)
        if estimates.reason[0] == APPLIED:
            raise ValueError(f"{APPLIED}; bootstrap the original fit, or fit this series afresh")
        if estimates.status[0] == Status.DEGENERATE:
            raise ValueError("the series never changes, so there is nothing to resample")

        scheme: refits.Scheme
        if method != "parametric":
            scheme = self._blocks(method, block_length, bool(keep_joins))
            block_length = scheme.length
        elif block_length is not None or keep_joins:
            raise ValueError(
                "block_length and keep_joins are for the block methods, not 'parametric'"
            )
        else:
            scheme = ParametricScheme.of(model.layout, panel, estimates.params[0])
        candidate = refits.Candidate(model, estimates.penalty[0])
        (found,) = refits.refit(scheme, [candidate], count, streams, executor, progress)
        report_failures(found.status, found.reason)
        return Bootstrap(model, panel, estimates, found, method, block_length)

    def _blocks(self, kind: str, length: int | None, keep_joins: bool) -> blocks.BlockScheme:
        units = len(self._panel.values) if keep_joins else int(self._estimates.nobs[0])
        if length is None:
            length = min(blocks.default_length(self._panel.values, keep_joins), max(1, units // 4))
        length = whole_number("block_length", length, 1, max(1, units - 1))
        return blocks.BlockScheme(self._panel, self._model.lags, kind, length, keep_joins)


def report_failures(status: np.ndarray, reason: np.ndarray) -> None:
    failed, stopped = status == Status.INVALID, np.sum(status == Status.MAX_ITERATIONS)
    if np.sum(~failed) < 2:
        raise ValueError(f"the resamples could not be fitted: {reason[failed][0]}")
    if failed.any():
        exceptions.warn(
            f"{failed.sum():,} of {len(status):,} resamples could not be fitted and are left out; "
            f"the first: {reason[failed][0]}"
        )
    if stopped > 0.01 * len(status):
        exceptions.warn(
            f"the solver stopped short in {stopped:,} of {len(status):,} resamples; raise max_iterations in the fit",
            exceptions.ConvergenceWarning,
        )
