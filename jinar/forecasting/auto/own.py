"""The candidates that each series has for itself: INAR, with or without feedback."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel, ranges
from jinar.engine import information
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.engine.panels import fit_panel
from jinar.fitting.task import Status
from jinar.forecasting.auto.candidates import Candidate
from jinar.forecasting.forecaster import Forecaster
from jinar.forecasting.tables import Tables
from jinar.models.specification import specify

_LARGEST = 1_000  # count, beyond which survivors are slow to sum
_FEWEST = 30


@dataclasses.dataclass(frozen=True, eq=False)
class Own(Candidate):
    """Under seasons or covariates, the log of a series' factor is the model's one covariate."""

    model: Model
    estimates: Estimates

    def tables(self) -> Tables:
        return self._forecaster.tables(False)

    def totals(self, steps: Tables) -> Tables:
        return self._forecaster.tables(True)

    def paths(self, rows: np.ndarray, count: int, seed: np.random.SeedSequence) -> np.ndarray:
        return np.stack([self._forecaster.sample(row, count, seed) for row in rows.tolist()])

    @functools.cached_property
    def _forecaster(self) -> Any:
        present, model = self.present, self.model
        # No state depends on the past factors, so ones stand in for them.
        past = _columns(model, np.ones(present.panel.lengths.max()))
        firsts = np.zeros(len(present.panel), int) if past else None
        panel = dataclasses.replace(present.panel, columns=past, rows=firsts)
        width = present.factors.shape[1]
        rows = (np.arange(len(panel)) + 1) * width - present.horizon - panel.trail
        future = Future(_columns(model, present.factors.ravel()), rows)
        return Forecaster.of(model, panel, self.estimates, future, present.horizon, present.seed)


def own_model(law: str, feedback: bool, factors: bool) -> Model:
    terms = Terms({"exog": ("log_factor",)} if factors else {})
    return specify(law, 1, terms, feedback=feedback)


def own_estimates(model: Model, panel: Panel, factors: np.ndarray) -> Estimates:
    """`factors` is (steps, series), as in a grid. What is not fit to forecast from is invalid."""
    unfit = (panel.largest > _LARGEST) | (panel.lengths - panel.missing < _FEWEST)
    rows = (np.arange(len(panel)) + 1) * len(factors) - panel.lengths
    columns = _columns(model, factors.T.ravel()[ranges(rows, panel.lengths)])
    panel = dataclasses.replace(
        panel,
        columns=columns,
        rows=panel.offsets[:-1] if columns else None,
        problems=dict.fromkeys(np.flatnonzero(unfit).tolist(), "too short, or too large"),
    )
    estimates = fit_panel(model, panel)
    wild = information.non_stationary(model, estimates.params).any(axis=1)
    wild |= model.explosive(panel, estimates.params)
    wild |= estimates.status == Status.DEGENERATE
    estimates.refuse(np.flatnonzero(wild), "not stationary")
    return estimates


def still_fit(estimates: Estimates, panel: Panel) -> Estimates:
    """Without the series whose newer counts have grown too large."""
    estimates.refuse(np.flatnonzero(panel.largest > _LARGEST), "too large")
    return estimates


def _columns(model: Model, factors: np.ndarray) -> dict[str, np.ndarray]:
    if not model.terms:
        return {}
    return {"mu": np.column_stack([np.ones(len(factors)), np.log(factors.clip(1e-30))])}
