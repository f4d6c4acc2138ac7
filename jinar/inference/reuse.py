"""A fit's estimates, set on new data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jinar.data import covariates, inputs
from jinar.data.future import in_fitted_order
from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.fitting import unusable
from jinar.engine.model import Model

APPLIED = "these estimates were fitted to another series"


def on_new_data(
    model: Model, old: Panel, estimates: Estimates, y: Any, supplied: Mapping[str, Any]
) -> tuple[Panel, Estimates]:
    """The new panel, and the estimates with its log likelihood."""
    source, terms = inputs.read_series(y), model.terms
    for key, value in supplied.items():
        if (value is None) == (key in terms.supplied):
            raise ValueError(
                f"the model was fitted {'with' if value is None else 'without'} {key}; the new data must match"
            )
    ordered = {
        key: in_fitted_order(key, supplied[key], names) for key, names in terms.supplied.items()
    }
    first_t = old.first_t + (
        _steps_between(old, source.panel) if terms.season or terms.trend else 0
    )
    panel, found = covariates.attach(
        source, ordered, terms.season, terms.harmonics, terms.trend, first_t
    )
    for key, names in terms.supplied.items():
        if len(found.supplied[key]) != len(names):
            raise ValueError(
                f"{key} has {len(found.supplied[key])} columns, but the model has {len(names)}"
            )
    if problems := unusable(model, panel):
        raise ValueError(problems[0])
    if panel.lengths[0] < model.lags[-1]:
        raise ValueError(
            f"too few values: a forecast starts from the last {model.lags[-1]}, and there are {panel.lengths[0]}"
        )

    result = estimates.take(np.zeros(1, int))
    with np.errstate(divide="ignore"):
        logs = model.log_probabilities(panel, 0, result.params[0])
    result.llf[0], result.nobs[0], result.trace[0] = np.nansum(logs), np.sum(~np.isnan(logs)), None
    result.reason[0] = APPLIED
    return panel, result


def _steps_between(old: Panel, new: Panel) -> int:
    """From the first slot of `old` to that of `new`, by their indexes."""
    steps = old.calendar
    if (steps.unit == "number") != (new.calendar.unit == "number"):
        raise ValueError(
            "with season or trend, the new series needs the same kind of index as the fitted one"
        )
    distance = int(steps.ticks(new.origins)[0] - steps.ticks(old.origins)[0])
    found = new.labels(0, -new.lead[0], 2 - new.lead[0])[: new.lengths[0]]
    if distance % steps.step or not found.equals(
        steps.labels(old.origins[0], distance // steps.step, distance // steps.step + len(found))
    ):
        raise ValueError("the new series does not keep to the calendar of the fitted one")
    return distance // steps.step
