"""What a Bayesian fit refuses, and what it warns about."""

from typing import Any

import numpy as np
from scipy import special

from jinar import exceptions
from jinar.bayes.posterior import Posterior
from jinar.bayes.trajectory import DEEPEST
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.engine.screening import unusable

_HIGHEST_R_HAT = 1.01
_LEAST_ESS = 400
_BARELY_INFORMED = 0.7  # d's posterior standard deviation over its prior's


def require_usable(model: Model, panel: Panel, pooled: bool = False) -> None:
    if model.layout.nonparametric:
        raise ValueError(
            "jinar.bayes takes parametric laws; for nonparametric arrivals use jinar.fit"
        )
    problems, order = unusable(model, panel), model.lags[-1]
    for series in np.flatnonzero(panel.lengths < order).tolist():
        problems.setdefault(series, f"too few values: {model.title} needs at least {order + 1}")
    if problems:
        first = min(problems)
        label = f"series {panel.ids[first : first + 1].tolist()[0]!r}: " if pooled else ""
        others = f" (and {len(problems) - 1:,} more cannot be used)" if len(problems) > 1 else ""
        raise ValueError(f"{label}{problems[first]}{others}")
    if (usable := model.modelled(panel).sum()) < 2:
        raise ValueError(
            f"too few values: there are {usable} usable transitions, and a fit needs 2"
        )


def warn_about(posterior: Posterior) -> Any:
    """Warn about each thing that makes the draws untrustworthy, and return them."""
    if posterior._panel.constant.all():
        exceptions.warn(
            "the series never changes, so the posterior says little that the priors did not",
            exceptions.DegenerateWarning,
        )
    if posterior.method == "nuts":
        for message in _sampling_faults(posterior):
            exceptions.warn(message, exceptions.ConvergenceWarning)
    space = posterior._space
    if posterior._path_labels and "d" in space.free:
        grid = np.linspace(space.bounds[0, 0], space.bounds[0, 1], 2001)[1::2]
        weights = special.softmax(np.asarray(space.priors[0].log_prob(grid)))
        prior = np.sqrt(weights @ (grid - weights @ grid) ** 2)
        if (found := posterior.draws["d"].std()) > _BARELY_INFORMED * prior:
            exceptions.warn(
                f"the data barely inform d: its posterior standard deviation is {found:.2f}, and its prior's "
                f"{prior:.2f}. Try a longer series, or see by az.compare whether jinar.bayes.fit does as well"
            )
    return posterior


def _sampling_faults(posterior: Posterior) -> list[str]:
    summary, statistics, faults = posterior.summary(), posterior._draws.statistics, []
    if count := int(statistics["diverging"].sum()):
        faults.append(
            f"{count:,} of {statistics['diverging'].size:,} draws diverged, which can bias the posterior; "
            "try target_accept=0.95, tighter priors or a simpler model"
        )
    if (r_hat := summary["r_hat"].fillna(np.inf)).max() > _HIGHEST_R_HAT:
        faults.append(
            f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above {_HIGHEST_R_HAT}, so the chains disagree; "
            "try more warmup and draws, and look at az.plot_trace(post.idata) for a second mode"
        )
    if (ess := summary[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)).min() < _LEAST_ESS:
        capped = np.mean(statistics["tree_depth"] >= DEEPEST) > 0.1
        remedy = (
            "tighter priors, as trajectories keep reaching their limit" if capped else "more draws"
        )
        faults.append(
            f"the effective sample size is {ess.min():.0f} for {ess.idxmin()}, below {_LEAST_ESS}; try {remedy}"
        )
    return faults
