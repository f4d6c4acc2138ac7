"""The distribution of each missing value of a fitted series, given the values on both sides."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float, Int

from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.data.transitions import gaps
from jinar.engine import law_tables, scheduling
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.forecasting import one_step, particles, tables
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.forecaster import Forecaster
from jinar.forecasting.tables import Tables
from jinar.kernels import matrix

_LARGEST_MATRIX = 8192
_transition_matrix = jax.jit(matrix.transition_matrix)


@scheduling.own_settings()
def impute(
    model: Model, panel: Panel, estimates: Estimates, seed: np.random.SeedSequence
) -> tuple[Int[np.ndarray, " missing"], Tables]:
    """The times of the missing values, counted from the first count, and their distributions."""
    inner, trail = np.flatnonzero(panel.values < 0), int(panel.trail[0])
    pmfs = _inner_gaps(model, panel, estimates.params[0], seed) if len(inner) else []
    simulated = bool(len(inner)) and model.lags != (1,)
    if trail:
        future = Future.within(panel)
        if any(np.isnan(x).any() for x in future.take(np.zeros(1, int), trail).values()):
            raise ValueError(
                "a covariate is missing where the last values are, so they cannot be imputed"
            )
        ended = dataclasses.replace(panel, trail=np.zeros(1, int))
        ahead = Forecaster.of(model, ended, estimates, future, trail, seed).tables(False).complete()
        pmfs, simulated = [*pmfs, *ahead.dense()[0]], simulated or bool(ahead.simulated[0])
    times = np.append(inner, panel.lengths[0] + np.arange(trail))
    return times, Tables.of(tables.stacked(pmfs), simulated)


def _inner_gaps(
    model: Model, panel: Panel, params: np.ndarray, seed: np.random.SeedSequence
) -> list[np.ndarray]:
    """A pmf for each missing value between the first and the last count, in order of time.

    As in the likelihood, a missing count tells of later ones only through its survivors.
    """
    if model.markov and model.structure.law is not None and model.lags != (1,):
        draws = dict(particles.filtered(model.layout, panel, params, seed))
        return [tables.frequencies(draws[t][:, None])[0] for t in sorted(draws)]
    if model.gap_rule != "sum":
        raise ValueError(
            f"{model.title} steps over gaps without a model of them, so it cannot impute"
        )

    if model.structure.n_lags:
        y, ends = panel.values, zip(*gaps(panel), strict=True)
        plans = (one_step.plan_for(model, panel, params, np.array([t]), t - s - 1) for t, s in ends)
        return [
            pmf
            for plan, t in zip(plans, gaps(panel)[0], strict=True)
            for pmf in _bridge(plan, y[t])
        ]
    plan = one_step.plan_for(model, panel, params, np.flatnonzero(panel.values < 0), 0)
    groups = inversion.pmfs(plan, plan.means(False), False)
    pmfs = {row: pmf for rows, part in groups for row, (pmf,) in zip(rows, part, strict=True)}
    if len(pmfs) < len(plan):
        raise ValueError("the fitted law's tail is too heavy to tabulate the missing values")
    return [pmfs[row] for row in range(len(plan))]


def _bridge(plan: Plan, end: int) -> Float[np.ndarray, "missing size"]:
    """The unseen steps of a plan of one series, given that its last step has the count `end`.

    This is the forward-backward algorithm, on a support that grows until its far end is empty.
    """
    start = int(plan.history[0, 0])

    def transition(t: int, size: int) -> np.ndarray:
        arrivals = law_tables.pmfs(plan.laws_at(t), size)[0]
        return np.asarray(_transition_matrix(plan.alpha_at(t)[0, 0], arrivals))

    size = max(
        64, 2 << int(max(start, end, plan.arrival_moments[0].max().clip(max=2048))).bit_length()
    )
    while size <= _LARGEST_MATRIX:
        steady = None if plan.varying else transition(0, size)
        forward, backward = [np.eye(1, size, start)[0]], [np.eye(1, size, end)[0]]
        for step in range(plan.skip):
            forward.append(forward[-1] @ (transition(step, size) if steady is None else steady))
            last = transition(plan.skip - step, size) if steady is None else steady
            backward.append(last @ backward[-1])
        joint = np.array(forward[1:]) * np.array(backward[:0:-1])
        if not (joint.sum(axis=1) > 0).all():
            break
        pmfs = joint / joint.sum(axis=1, keepdims=True)
        if pmfs[:, -size // 4 :].sum(axis=1).max() < 1e-11:
            return pmfs
        size *= 2
    raise ValueError(
        f"cannot impute between the counts {start} and {end}: "
        "under the fitted model that step is too unlikely, or its tail too heavy"
    )
