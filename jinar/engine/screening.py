"""The series that a model cannot take, and why."""

import dataclasses

import numpy as np
from jaxtyping import Int

from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.engine import buckets, moment_methods, scoring
from jinar.engine.model import Limit, Model
from jinar.engine.scheduling import own_settings
from jinar.process.likelihood import no_gaps


def unfit(model: Model, panel: Panel, nobs: Int[np.ndarray, " series"]) -> dict[int, str]:
    """The series that cannot be fitted. `nobs` has the number of transitions in each."""
    free = model.layout.slots[0].size if model.layout.nonparametric else int(np.sum(~model.held))
    needed, problems = max(2, free), dict(panel.problems)
    for series in np.flatnonzero(nobs < needed).tolist():
        values = panel.lengths[series] - panel.missing[series]
        problems.setdefault(
            series,
            f"too few values: {values} give {nobs[series]} usable transitions, "
            f"and {model.title} needs at least {needed}",
        )
    problems = unusable(model, panel) | problems

    if model.method not in ("em", *moment_methods.METHODS):
        return problems
    for series in np.flatnonzero(panel.missing).tolist():
        if model.method == "em":
            problem = "method 'em' does not handle missing values; use 'newton' or 'lbfgs'"
        elif len(transitions(panel.take(np.array([series])), model.lags).direct) < needed:
            problem = f"too few adjacent values for method {model.method!r}; use 'newton'"
        else:
            continue
        problems.setdefault(series, problem)
    return problems


def unusable(model: Model, panel: Panel) -> dict[int, str]:
    """The series that the model cannot even be evaluated on."""
    gaps = np.flatnonzero(panel.missing).tolist() if model.gap_rule is None else []
    problems = dict.fromkeys(gaps, no_gaps(model.layout.example))
    problems |= _too_large(model, panel) | dict(panel.problems)
    return _unexposed(model, panel, problems) | problems


def limit_of(model: Model) -> Limit:
    if model.layout.nonparametric:
        return Limit(buckets.LARGEST_NONPARAMETRIC_COUNT, " for nonparametric arrivals")
    return Limit(buckets.LARGEST_POINTWISE_COUNT) if model.structure.pointwise else model.limit


def _too_large(model: Model, panel: Panel) -> dict[int, str]:
    (limit, case, remedy), problems = limit_of(model), {}
    for series in np.flatnonzero(panel.largest > limit).tolist():
        place = panel.place(series, int(np.argmax(panel.counts(series))))
        problems[series] = (
            f"the value {panel.largest[series]} at {place} is too large: the limit{case} is {limit:,}; {remedy}"
        )
    return problems


@own_settings()
def _unexposed(model: Model, panel: Panel, known: dict[int, str]) -> dict[int, str]:
    """The series with a count that needs arrivals where the exposure is 0.

    An exposure of 0 is held as a tiny one. So such a count is one whose probability falls with
    that, at parameters inside their ranges.
    """
    if "exposure" not in panel.columns or not (panel.columns["exposure"] <= NO_EXPOSURE).any():
        return {}
    closed = (panel.regressors()["exposure"][:, 0] <= NO_EXPOSURE) & model.modelled(panel)
    rising = closed & (panel.values > np.maximum(np.roll(panel.values, 1), 0))
    lower, upper = np.array([domain[:2] for domain in model.domains.values()]).T
    inside = np.clip(0.1 / max(model.layout.survival.sum(), 1), lower + 1e-3, upper - 1e-3)
    params = np.where(model.held, model.given, inside)
    fainter = np.where(
        panel.columns["exposure"] <= NO_EXPOSURE, NO_EXPOSURE / 1e6, panel.columns["exposure"]
    )
    panels = panel, dataclasses.replace(panel, columns={**panel.columns, "exposure": fainter})

    problems = {}
    for series in np.flatnonzero(panel.reduce(np.logical_or, rising)).tolist():
        if series in known:
            continue
        usual, faint = (scoring.log_probabilities(model, both, series, params) for both in panels)
        if (needs := np.flatnonzero(rising[panel.span(series)] & (faint < usual - 10))).size:
            problems[series] = (
                f"exposure is 0 at {panel.place(series, needs[0])}, so nothing "
                f"arrives there, yet the count rises to {panel.counts(series)[needs[0]]}"
            )
    return problems
