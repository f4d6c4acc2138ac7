"""INAR, fitted to each series by the general engine, for counts of which some survive a step."""

import dataclasses
import functools

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.covariates.future import Future
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel, ranges
from jinar.engine import information
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.engine.panels import fit_panel
from jinar.fitting.task import Status
from jinar.forecasting.auto.timeline import counts_at
from jinar.forecasting.forecaster import Forecaster
from jinar.models.specification import specify

_LARGEST = 1_000  # count, beyond which survivors are slow to sum
_FEWEST, _USUAL_FEWEST = 30, 100  # counts in a series, and in the usual one of a panel
_LOOKED_AT = 4_096  # steps


@functools.cache
def model() -> Model:
    """Its arrivals follow recent counts, and a series' factors. Feedback forecasts 3 to 5% better
    than plain INAR on particles and storms.
    """
    return specify("nb", 1, Terms({"exposure": ("factor",)}), feedback=True)


def may_survive(panel: Panel) -> bool:
    """Whether a quarter of the series change from step to step by less than Poisson counts would.

    Counts around any level change by at least as much, so this spares most panels the fits.
    """
    counts = counts_at(panel, np.arange(-min(panel.lengths.max(), _LOOKED_AT), 0))
    pairs = (counts[:, 1:] >= 0) & (counts[:, :-1] >= 0)
    changes = np.sum(np.diff(counts) ** 2, axis=1, where=pairs)
    usual = np.sum(counts[:, 1:] + counts[:, :-1], axis=1, where=pairs)
    steady = (changes < 0.85 * usual) & (panel.largest <= _LARGEST) & ~panel.constant
    return bool(np.mean(steady & (pairs.sum(axis=1) >= _USUAL_FEWEST - 1)) >= 0.25)


def estimates_of(panel: Panel, factors: np.ndarray) -> Estimates:
    """`factors` is (series, steps), and ends with the last counts.

    What is not fit to forecast from is invalid.
    """
    unfit = (panel.largest > _LARGEST) | (panel.lengths - panel.missing < _FEWEST)
    rows = (np.arange(len(panel)) + 1) * factors.shape[1] - panel.lengths
    panel = dataclasses.replace(
        panel,
        columns=_columns(factors.ravel()[ranges(rows, panel.lengths)]),
        rows=panel.offsets[:-1],
        problems=dict.fromkeys(np.flatnonzero(unfit).tolist(), "too short, or too large"),
    )
    estimates = fit_panel(model(), panel)
    wild = information.non_stationary(model(), estimates.params).any(axis=1)
    wild |= model().explosive(panel, estimates.params)
    wild |= estimates.status == Status.DEGENERATE
    estimates.refuse(np.flatnonzero(wild), "not stationary")
    return estimates


def still_fit(estimates: Estimates, panel: Panel) -> Estimates:
    """Without the series whose newer counts have grown too large."""
    estimates.refuse(np.flatnonzero(panel.largest > _LARGEST), "too large")
    return estimates


def forecaster(
    panel: Panel, estimates: Estimates, factors: np.ndarray, seed: np.random.SeedSequence
) -> Forecaster:
    """`factors` is (series, steps). It covers the longest trailing gap, and then the horizon."""
    width, horizon = factors.shape[1], factors.shape[1] - int(panel.trail.max())
    # No state depends on the past factors, so ones stand in for them.
    past = _columns(np.ones(panel.lengths.max()))
    panel = dataclasses.replace(panel, columns=past, rows=np.zeros(len(panel), int))
    future = Future(_columns(factors.ravel()), np.arange(len(panel)) * width)
    return Forecaster.of(model(), panel, estimates, future, horizon, seed)


def _columns(factors: np.ndarray) -> dict[str, np.ndarray]:
    return {"exposure": factors.clip(NO_EXPOSURE)[:, None]}
