"""A fit's estimates, set on new data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jinar.data import covariates, inputs
from jinar.data.covariates.future import future_of
from jinar.data.panel import Panel
from jinar.data.times import are_dated, expressed, shown
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.engine.scoring import log_probabilities
from jinar.engine.screening import unusable
from jinar.process.states import MISSING

APPLIED = "these estimates were fitted to another series"


def on_new_data(
    model: Model, old: Panel, estimates: Estimates, y: Any, supplied: Mapping[str, Any]
) -> tuple[Panel, Estimates]:
    """The new panel, and the estimates with its log likelihood."""
    source, terms = inputs.read_series(y, old), model.terms
    covariates.require_same(terms, supplied)
    (rows,) = source.rows_of_each()
    bare = rows.labels is None and rows.times is None
    placed = (terms.season or terms.trend or terms.at) and not (
        bare and old.calendar().unit == "number"
    )
    shift = _steps_between(old, source.panel) if placed else 0
    panel = covariates.attach_as(terms, source, supplied, int(old.first_t) + shift)
    if problems := unusable(model, panel):
        raise ValueError(problems[0])
    if panel.lengths[0] < model.lags[-1]:
        raise ValueError(
            f"too few values: a forecast starts from the last {model.lags[-1]}, and there are {panel.lengths[0]}"
        )

    result = estimates.take(np.zeros(1, int))
    with np.errstate(divide="ignore"):
        logs = log_probabilities(model, panel, 0, result.params[0])
    result.llf[0], result.nobs[0], result.trace[0] = np.nansum(logs), np.sum(~np.isnan(logs)), None
    result.reason[0] = APPLIED
    return panel, result


def continued(model: Model, old: Panel, newer: Any, supplied: Mapping[str, Any]) -> Panel:
    """The fitted series, and after it the `newer` counts with their covariates."""
    source = inputs.read_series(newer, old)
    new, (rows,) = source.panel, source.rows_of_each()
    end = int(old.lead[0] + old.lengths[0] + old.trail[0])
    first = end if rows.labels is None and rows.times is None else _steps_between(old, new)
    if first < end:
        raise ValueError(
            f"newer starts at {shown(new.to_series(0).index, 0)}, within the fitted series; "
            "give only the counts after it, or use apply(y).one_step()"
        )
    if not new.lengths[0]:
        raise ValueError("newer holds no count")

    blanks = np.full(first - end + new.lead[0] + old.trail[0], MISSING, old.values.dtype)
    values, only = np.concatenate([old.values, blanks, new.values]), np.zeros(1, int)
    future = future_of(old, model.terms, first - end + int(source.slots[0]), supplied, only)
    coming = future.take(only, len(blanks) + len(new.values))
    columns = {k: np.concatenate([rows, coming[k][0]]) for k, rows in old.covariates(0).items()}
    panel = dataclasses.replace(
        old,
        values=values,
        offsets=np.array([0, len(values)]),
        trail=new.trail,
        scored=None,
        columns=columns,
        rows=only if columns else None,
    )
    if problems := unusable(model, panel):
        raise ValueError(problems[0])
    return panel


def _steps_between(old: Panel, new: Panel) -> int:
    """The number of steps from the first slot of `old` to the first of `new`, by their indexes."""
    steps, origin, labels = old.calendar(), old.origins[0], new.to_series(0).index
    own, numbered = expressed(labels, steps, origin), steps.unit == "number"
    mixed = own is None and numbered != (new.calendar().unit == "number")
    # Years do not continue an array, unless it is that long.
    if mixed or (numbered and origin == 0 and are_dated(labels) and 2 * old.lengths[0] < labels[0]):
        raise ValueError(
            "to be placed in time, the new series needs the same kind of index as the fitted one"
        )
    slots = None if own is None else steps.positions(origin, own)
    if slots is None or (np.diff(slots) != 1).any():
        raise ValueError(
            f"the new series, from {shown(labels, 0)}, does not keep to the calendar of the fitted "
            f"one: {steps} from {shown(old.origins, 0)}"
        )
    return int(slots[0])
