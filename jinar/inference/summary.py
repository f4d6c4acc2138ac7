"""A fit in words."""

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.engine import information
from jinar.engine.estimates import STATUS_NAMES, Estimates
from jinar.engine.model import Model
from jinar.engine.whitening import left_out
from jinar.fitting.task import Status
from jinar.inference import text

_METHODS = {
    "newton": "maximum likelihood (Newton)",
    "em": "maximum likelihood (EM)",
    "lbfgs": "maximum likelihood (L-BFGS)",
    "moments": "Yule-Walker moments",
    "cls": "conditional least squares",
}
DEGENERATE = (
    "the series never changes, so it says nothing about the model; its forecast is that constant"
)
NOT_STATIONARY = (
    "the series is not stationary: every unit survives (alpha reaches 1); look for a trend"
)
EXPLOSIVE = (
    "the fitted process is explosive: survivors and feedback bring back at least as much as there "
    "was, so its forecasts grow without bound; trust only their first steps"
)
NOT_CONVERGED = (
    "the solver stopped short of the optimum; raise max_iterations, or try start= or another method"
)


def reasons(model: Model, panel: Panel, estimates: Estimates) -> np.ndarray:
    """For each series, what its status means or that it is explosive; else empty."""
    result, status = estimates.reason.copy(), estimates.status
    rows = np.flatnonzero(status == Status.BOUNDARY)
    patterns, which = np.unique(estimates.boundary[rows], axis=0, return_inverse=True)
    lists = [", ".join(np.array(model.names)[pattern]) for pattern in patterns]
    result[rows] = np.array([f"on the boundary: {names}" for names in lists], object)[which.ravel()]
    idle = model.unidentified(estimates.params)
    for k in np.flatnonzero(idle.any(axis=0)):
        result[idle[:, k] & (status == Status.BOUNDARY)] += f"; not identified: {model.names[k]}"
    result[model.explosive(panel, estimates.params)] = EXPLOSIVE
    result[information.non_stationary(model, estimates.params).any(axis=1)] = NOT_STATIONARY
    result[status == Status.MAX_ITERATIONS] = NOT_CONVERGED
    result[status == Status.DEGENERATE] = DEGENERATE
    for row in np.flatnonzero(estimates.left_out.any(axis=1) & (status != Status.DEGENERATE)):
        result[row] += "; " * bool(result[row]) + left_out(model, estimates.left_out[row])
    return result


def of_fit(
    model: Model,
    panel: Panel,
    estimates: Estimates,
    table: pd.DataFrame,
    missing: int,
    level: float,
) -> str:
    """The text of `Fit.summary`. `table` has each parameter's estimate, error and interval."""
    rows = [
        ["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper", ""]
    ]
    for k, (name, numbers) in enumerate(table.iterrows()):
        if model.held[k] or estimates.boundary[0, k]:
            note = "fixed" if model.held[k] else "on the boundary"
        elif model.unidentified(estimates.params)[0, k]:
            note = "not identified: it has no effect here"
        elif estimates.left_out[0, k]:
            note = "left out, as it never varies"
        else:
            note = "not determined by the data" if np.isnan(numbers.iloc[1]) else ""
        rows.append([str(name), *map(text.number, numbers), note])

    counted = f"{estimates.nobs[0]:,} transitions"
    if missing:
        counted += f", {missing:,} missing value{'s' * (missing != 1)}"
    lines = [
        f"{model.title}, by {_METHODS[model.method]}",
        f"{counted}; status: {STATUS_NAMES[estimates.status[0]]}",
        f"log likelihood {estimates.llf[0]:.3f}, AIC {estimates.aic[0]:.2f}, BIC {estimates.bic[0]:.2f}",
        "",
        text.table(rows, left=(0, 5)),
    ]
    scales = {"mu": "log mu", "alpha": "logit alpha", "rho": "logit rho"}
    notes = [
        f"coefficients act on {' and '.join(scales[name] for name in model.terms.names)}"
    ] * bool(model.terms.names)
    if estimates.penalty[0]:
        notes.append(f"the roughness penalty is {estimates.penalty[0]:g}")
    reason = reasons(model, panel, estimates)[0]
    notes += filter(reason.startswith, (DEGENERATE, NOT_STATIONARY, EXPLOSIVE, NOT_CONVERGED))
    return "\n".join(lines + [""] * bool(notes) + [f"Note: {note}." for note in notes])
